FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
COPY --from=build /source/target/release/laasie /usr/local/bin/
RUN useradd --system laasie && install -d -o laasie -m 0700 /data
USER laasie
ENV LAASIE_DATA=/data LAASIE_LISTEN=0.0.0.0:7470
VOLUME /data
EXPOSE 7470
ENTRYPOINT ["laasie"]
CMD ["serve"]
