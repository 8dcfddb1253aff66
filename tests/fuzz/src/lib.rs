//! The proxy's own parsers, compiled without the rest of it, and what must hold for any input to each.

#![allow(dead_code, unused_imports, reason = "only part of each folder is fuzzed")]

#[path = "../../../src/a2a"]
mod a2a {
    pub mod answer;
    pub mod grpc {
        pub mod answer;
        pub mod call;
        pub mod methods;
        pub mod reference;
        pub mod slots;
        mod v0_3;
        mod v1_0;
    }
    pub mod protobuf;
    pub mod request;
    pub mod route;
    pub mod scanner;
    pub mod shape;
    pub mod skim;
    pub mod splice;
    pub mod sse;
    pub mod trim;
    mod visitor_message;
}
#[path = "../../../src/store/postgres/conninfo.rs"]
mod conninfo;
#[path = "../../../src/conversation/mod.rs"]
mod conversation;
#[path = "../../../src/http"]
mod http {
    pub mod grpc;
    pub mod grpc_web;
    pub mod headers;
    pub mod http1 {
        pub mod answer;
    }
    pub mod target;
}
#[path = "../../../src/model/mod.rs"]
mod model;

mod checks;

pub use checks::{answer, body, database_url, events, fold, grpc, path};
