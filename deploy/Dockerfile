# From the repository's root: docker build -f deploy/Dockerfile -t stream-sfm .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml setup.py README.md ./
COPY deploy/build_backend.py deploy/
COPY stream_sfm stream_sfm
ARG EXTRAS=avro,protobuf,json-schema,aws
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir ".[$EXTRAS]"

FROM python:3.11-slim
COPY --from=build /opt/venv /opt/venv
RUN useradd --uid 10001 --no-create-home --home-dir /data stream-sfm \
    && install -d -o 10001 -g 10001 /data
# The install has compiled the kernels. On a CPU that they do not fit, the first start compiles
# them again and keeps them on the volume.
ENV PATH=/opt/venv/bin:$PATH \
    NUMBA_CACHE_DIR=/data/compiled \
    STREAM_SFM_STATE=/data/state \
    STREAM_SFM_METRICS_PORT=9464 \
    STREAM_SFM_METRICS_HOST=0.0.0.0
USER 10001:10001
WORKDIR /data
VOLUME /data
# The second is for `serve`, which also needs a health check of its own: see compose.yaml.
EXPOSE 9464 8750
HEALTHCHECK --start-period=120s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/healthz', timeout=5)"]
ENTRYPOINT ["stream-sfm"]
CMD ["consume"]
