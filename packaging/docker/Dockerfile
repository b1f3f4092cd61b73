# A host for a home lab. From the top of the repository:
#   docker build -f packaging/docker/Dockerfile -t kith .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -tags netgo,osusergo \
		-ldflags "-s -w -X kith/app/internal/version.stamped=$VERSION" -o /image/bin/kith ./app/kith \
	&& mkdir -m 1777 /image/tmp \
	&& mkdir -m 700 /data

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=5484:5484 /data /data
USER 5484:5484
ENV KITH_HOME=/data PATH=/bin
VOLUME /data
EXPOSE 5484/tcp 5484/udp
ENTRYPOINT ["kith"]
CMD ["serve"]
