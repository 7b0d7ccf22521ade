FROM rust:1.95-bookworm AS build
RUN rustup target add wasm32-unknown-unknown
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group weirgate \
    && install --directory --owner weirgate --group weirgate --mode 700 /data
COPY --from=build /source/target/release/weirgate /usr/local/bin/
COPY LICENSE /usr/share/doc/weirgate/
USER weirgate
ENV WEIRGATE_DATA_DIR=/data WEIRGATE_LISTEN=0.0.0.0:7480 WEIRGATE_CONSOLE_LISTEN=0.0.0.0:7481
VOLUME /data
EXPOSE 7480 7481
ENTRYPOINT ["weirgate"]
CMD ["serve"]
