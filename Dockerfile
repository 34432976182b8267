# Debian, not Alpine: the bookmark's file lock is a native addon that is prebuilt for glibc only.
FROM node:22-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json rolldown.config.js ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY package.json /app/
COPY bin /app/bin
RUN install -d -o node -g node /data
USER node
# The bookmark is written here. Mount a volume on it, so that a new container resumes.
WORKDIR /data
VOLUME /data
ENTRYPOINT ["node", "/app/bin/mirror.js"]
