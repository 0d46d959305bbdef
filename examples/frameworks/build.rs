//! Generates the gRPC client and server from a description in Rust, so no `protoc` is needed.

use tonic_build::manual::{Builder, Method, MethodBuilder, Service};

fn method(name: &str, route: &str) -> MethodBuilder {
    Method::builder()
        .name(name)
        .route_name(route)
        .input_type("crate::grpc::Entry")
        .output_type("crate::grpc::Receipt")
        .codec_path("tonic_prost::ProstCodec")
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let service = Service::builder()
        .package("ledger")
        .name("Recorder")
        .method(method("record", "Record").build())
        .method(method("record_all", "RecordAll").client_streaming().server_streaming().build())
        .build();
    Builder::new().build_transport(false).compile(&[service]);
}
