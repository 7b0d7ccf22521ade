FROM rust:1.95-bookworm AS build
RUN rustup target add wasm32-unknown-unknown
WORKDIR /source
COPY . .
RUN cargo build --profile dist --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 weirgate \
    && useradd --uid 10001 --gid 10001 weirgate \
    && install --directory --owner weirgate --group weirgate --mode 700 /data
COPY --from=build /source/target/dist/weirgate /usr/local/bin/
COPY LICENSE /usr/share/doc/weirgate/
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV WEIRGATE_DATA_DIR=/data WEIRGATE_LISTEN=0.0.0.0:7480 WEIRGATE_CONSOLE_LISTEN=0.0.0.0:7481
# On standard output, so that the container's runtime rotates it.
ENV WEIRGATE_ACCESS_LOG=-
VOLUME /data
EXPOSE 7480 7481
ENTRYPOINT ["weirgate"]
CMD ["serve"]
