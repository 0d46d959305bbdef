#!/usr/bin/env bash
# A RUSTC_WORKSPACE_WRAPPER under which no caller leads. RUSTFLAGS would rebuild every dependency.
exec "$@" --cfg slotwire_no_lead
