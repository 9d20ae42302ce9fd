FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
# Naming the target keeps the static linking away from build scripts and macros, which cannot have it.
RUN RUSTFLAGS='-C target-feature=+crt-static' \
    cargo build --release --locked --bin ringward --target host-tuple \
    && cp target/*/release/ringward /ringward

FROM scratch
COPY --from=build /ringward /ringward
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
ENTRYPOINT ["/ringward"]
