# From the repository's root: docker build -f deploy/Dockerfile -t cac-controller .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY cac_controller cac_controller
RUN python -m venv /opt/cac-controller \
    && /opt/cac-controller/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/cac-controller /opt/cac-controller
RUN useradd --uid 10001 --home-dir /data --create-home cac
USER 10001
WORKDIR /data
# Kernels are compiled for the processor that runs them, so at the first start and not here.
ENV PATH=/opt/cac-controller/bin:$PATH XDG_CACHE_HOME=/data/cache
VOLUME /data
EXPOSE 50051 9464
ENTRYPOINT ["cac"]
CMD ["serve"]
