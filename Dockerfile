FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY app app
COPY detector detector
RUN python -m venv /opt/ratejump && /opt/ratejump/bin/pip install --no-cache-dir ".[apprise,nats]"
# Compiled for this machine's processor. On another kind, the first start compiles again, into the data volume.
WORKDIR /
RUN /opt/ratejump/bin/python -c "import app.cli.server; from detector._service import prepare; prepare(print)"

FROM python:3.13-slim
RUN useradd --uid 10001 --no-log-init --no-create-home --shell /usr/sbin/nologin ratejump \
    && install -d -o ratejump -g ratejump /data
COPY --from=build /opt/ratejump /opt/ratejump
# It listens on every address, so it starts only with RATEJUMP_TOKEN set, or with --allow-anonymous.
ENV PATH=/opt/ratejump/bin:$PATH \
    XDG_CACHE_HOME=/data/.cache \
    RATEJUMP_HOST=0.0.0.0 \
    RATEJUMP_PORT=8000 \
    RATEJUMP_DATA=/data
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=90s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['RATEJUMP_PORT']), timeout=4); c.request('GET', '/health'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["ratejump"]
CMD ["serve"]
