FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
# Every dependency has a wheel, so no stage needs a compiler.
RUN python -m venv /opt/tailsplit \
    && /opt/tailsplit/bin/pip install --no-cache-dir --only-binary :all: --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/tailsplit /opt/tailsplit
RUN useradd --uid 10001 --create-home tailsplit && install -d -o tailsplit -m 700 /data
ENV PATH=/opt/tailsplit/bin:$PATH TAILSPLIT_DATA=/data
USER 10001
WORKDIR /home/tailsplit
EXPOSE 8000
ENTRYPOINT ["tailsplit"]
CMD ["serve", "--host", "0.0.0.0"]
