# Any Debian-like base will do that has python3 (3.11 or later) with venv.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/rismask
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
COPY clients/python/rismask_client clients/python/rismask_client
RUN /opt/rismask/bin/pip install --no-cache-dir --constraint constraints.txt .
RUN NUMBA_CACHE_DIR=/opt/rismask/kernels \
       /opt/rismask/bin/python -c 'from rismask.service.server.serving import compile_for_serving; compile_for_serving()' \
    && chmod -R a+rX /opt/rismask/kernels
COPY --chmod=755 docker/ /opt/rismask/bin/

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --no-create-home rismask && install -d -o rismask -g rismask /data
COPY --from=build /opt/rismask /opt/rismask
ENV PATH=/opt/rismask/bin:$PATH RISMASK_DATA_DIR=/data
USER 10001:10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["/opt/rismask/bin/healthcheck"]
ENTRYPOINT ["/opt/rismask/bin/entrypoint"]
CMD ["serve", "--host", "0.0.0.0"]
