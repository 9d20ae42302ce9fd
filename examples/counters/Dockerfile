# From the top of the repository: docker build -f examples/counters/Dockerfile -t ringward-counters:0.2.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN RUSTFLAGS='-C target-feature=+crt-static' \
    cargo build --release --locked --package counters --target host-tuple \
    && cp target/*/release/counters /counters

FROM scratch
COPY --from=build /counters /counters
USER 65532:65532
ENTRYPOINT ["/counters"]
