//! How fast a visitor's message is scanned and attributed, in the pieces in which it arrives.

use bytes::Bytes;
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use serde_json::json;

fn scan_and_splice(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("scan_and_splice");
    for mib in [1, 4, 16, 64] {
        let file = json!({"raw": "QUJD".repeat(mib << 16), "filename": "a.png"});
        let message = json!({"contextId": "s", "parts": [{"text": "Look at these."}, file, file, file, file]});
        let body =
            json!({"jsonrpc": "2.0", "id": 1, "method": "SendMessage", "params": {"message": message}}).to_string();
        let chunks: Vec<Bytes> = body.as_bytes().chunks(64 << 10).map(Bytes::copy_from_slice).collect();
        group.throughput(Throughput::BytesDecimal(body.len() as u64)).sample_size(10);
        group.bench_function(BenchmarkId::new("MiB", mib), |bencher| {
            bencher.iter(|| assert!(share_proxy::attributed_length(&chunks) > Some(body.len())));
        });
    }
}

criterion_group!(benches, scan_and_splice);
criterion_main!(benches);
