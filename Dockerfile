FROM python:3.11-slim

WORKDIR /source
COPY . .
RUN pip install --no-cache-dir --constraint constraints.txt . && useradd --create-home tailsplit

USER tailsplit
WORKDIR /home/tailsplit
EXPOSE 8000
ENTRYPOINT ["tailsplit"]
CMD ["serve", "--host", "0.0.0.0"]
