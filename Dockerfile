# Any Debian or Ubuntu image with Node.js 20.19, 22 or 24, its headers and npm.
ARG BASE=docker.io/library/node:22-bookworm-slim

FROM ${BASE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends python3 make g++
WORKDIR /source
COPY . .
# The addons are built against the headers of the Node.js that will load them.
RUN npm_config_nodedir="$(node -p 'path.resolve(process.execPath, "../..")')" npm ci --include=dev \
 && node scripts/stage.js /opt/hitless

FROM ${BASE}
COPY --from=build /opt/hitless /opt/hitless
ENV PATH=/opt/hitless/bin:$PATH
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["hitless", "health"]
ENTRYPOINT ["hitless"]
CMD ["run"]
