# Any image with Go 1.26 on its PATH will do; no step needs a shell.
ARG BUILDER=golang:1.26-alpine

FROM ${BUILDER} AS build
# An empty folder, to become /data and /certs with the right owner.
WORKDIR /out/data
WORKDIR /src
COPY . .
ENV CGO_ENABLED=0
RUN ["go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", "/out/clusq", "./cmd/clusq"]

FROM scratch
COPY --from=build /out/clusq /usr/local/bin/clusq
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/data /certs
USER 65532:65532
# A queue manager's folder is then /data/clusq-data/NAME.
WORKDIR /data
ENV PATH=/usr/local/bin CLUSQ_LISTEN=0.0.0.0:1414 CLUSQ_HTTP=0.0.0.0:9080
EXPOSE 1414/tcp 1414/udp 9080/tcp
HEALTHCHECK --interval=5s --timeout=5s --start-period=10s CMD ["clusq", "status"]
ENTRYPOINT ["clusq"]
CMD ["--help"]
