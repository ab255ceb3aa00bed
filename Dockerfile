# This image has the C and C++ compilers that the kernels are linked with. The one that runs them has none.
FROM python:3.13 AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY solvers solvers
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /dist .

FROM python:3.13-slim
COPY --from=build /dist /src/constraints.txt /dist/
# The check fails the build if the wheel's kernels were left to compile at each start.
RUN pip install --no-cache-dir --constraint /dist/constraints.txt "$(echo /dist/*.whl)[redis]" \
    && python -c "from multiget_solvers.kernels.extension import why_not; exit(why_not())"
ENV MULTIGET_HOST=0.0.0.0 \
    MULTIGET_PORT=8000
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['MULTIGET_PORT'])); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["multiget"]
CMD ["serve"]
