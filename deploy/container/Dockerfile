# Build from the top of the repository: docker build -f deploy/container/Dockerfile -t wetgas .
FROM rust:1.95-bookworm AS build
WORKDIR /build
COPY Cargo.toml Cargo.lock ./
COPY src src
COPY config config
COPY benches benches
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/wetgas --shell /usr/sbin/nologin wetgas \
    && install -d -o wetgas -g wetgas -m 0750 /var/lib/wetgas
COPY --from=build /build/target/release/wetgas /usr/bin/wetgas
# Makes the C library give large freed blocks back, which saves memory with many meters.
ENV MALLOC_MMAP_THRESHOLD_=131072
USER 10001:10001
VOLUME /var/lib/wetgas
EXPOSE 4841 9464
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["curl", "--fail", "--silent", "http://127.0.0.1:9464/healthz"]
ENTRYPOINT ["wetgas"]
CMD ["run", "/etc/wetgas/wetgas.toml"]
