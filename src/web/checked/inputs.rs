//! Whether a handler's `Provide` parameters can do their work.

use super::needs::Use;
use crate::{Container, Graph, Injection, Key, ServiceKind};
use std::collections::HashSet;

/// One sentence for each `Provide` that is wrong.
pub(super) fn mistakes(container: &Container, uses: &[Use]) -> Vec<String> {
    let mistake = |(position, parameter): (usize, &Use)| {
        let Use::Provides(input) = parameter else { return None };
        let graph = container.graph();
        if !graph.services().any(|info| info.key() == input && info.kind() == ServiceKind::Input) {
            return Some(format!(
                "{input} is provided, but is not an input. Declare it with `Builder::input`"
            ));
        }
        uses[..position].iter().find_map(|earlier| match earlier {
            Use::Takes(service, _) if needs(&graph, service, input) => Some(format!(
                "{input} is provided after the parameter for {service}, which needs it. \
                 Move the `Provide` before that parameter"
            )),
            Use::Provides(same) if same == input => {
                Some(format!("{input} is provided twice. Keep the first `Provide`"))
            }
            _ => None,
        })
    };
    uses.iter().enumerate().filter_map(mistake).collect()
}

/// Whether building `service` reads `input`.
fn needs(graph: &Graph, service: &Key, input: &Key) -> bool {
    let (mut unvisited, mut seen) = (Vec::from_iter(graph.get_all(service)), HashSet::new());
    while let Some(info) = unvisited.pop() {
        if info.key() == input {
            return true;
        }
        let eager = (info.dependencies())
            .filter(|edge| !matches!(edge.injection(), Injection::Lazy | Injection::Factory));
        unvisited.extend(eager.flat_map(|edge| edge.services()).filter(|s| seen.insert(s.index())));
    }
    false
}
