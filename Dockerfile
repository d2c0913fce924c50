FROM python:3.12-slim

# The GPU worker's image is built with "cuda12" or "cuda13".
ARG EXTRAS=server,worker

COPY . /source
RUN pip install --no-cache-dir "/source[${EXTRAS}]" \
    && rm -r /source \
    && useradd --system --create-home --home-dir /data phaseless

USER phaseless
WORKDIR /data
ENV PHASELESS_HOME=/data NUMBA_CACHE_DIR=/data/kernels
VOLUME /data
EXPOSE 8000
CMD ["phaseless", "serve", "--host", "0.0.0.0"]
