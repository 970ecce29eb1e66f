# From the repository's root: docker build -f deploy/Dockerfile -t cac-controller .
# It starts only with TLS and an access file, or else CAC_INSECURE. For a trial on loopback:
#   docker run -p 127.0.0.1:50051:50051 -e CAC_INSECURE=true cac-controller
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY cac_controller cac_controller
RUN python -m venv /opt/cac-controller \
    && /opt/cac-controller/bin/pip install --no-cache-dir --constraint constraints.txt '.[web]'

FROM python:3.11-slim
COPY --from=build /opt/cac-controller /opt/cac-controller
RUN useradd --uid 10001 --home-dir /data --create-home cac
USER 10001
WORKDIR /data
# Kernels are compiled for the processor that runs them, so at the first start and not here.
ENV PATH=/opt/cac-controller/bin:$PATH XDG_CACHE_HOME=/data/cache
# A published port does not reach the container's loopback.
ENV CAC_LISTEN=0.0.0.0:50051 CAC_METRICS_LISTEN=0.0.0.0:9464
VOLUME /data
EXPOSE 50051 9464 8080
ENTRYPOINT ["cac"]
CMD ["serve"]
