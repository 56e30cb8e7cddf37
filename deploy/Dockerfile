# From the root of the repository:
#   docker build --file deploy/Dockerfile --tag twinfer:0.1.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin twinfer && strip target/release/twinfer

FROM debian:bookworm-slim
COPY --from=build /source/target/release/twinfer /usr/local/bin/twinfer
COPY LICENSE-* /usr/share/doc/twinfer/
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 8440 8441 8442
ENTRYPOINT ["twinfer"]
CMD ["--help"]
