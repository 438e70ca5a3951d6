# One image for the portal and the sidecar. From the repository's root:
#   docker build -f deploy/Dockerfile -t dp42ik .
ARG BASE_IMAGE=node:24-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /opt/dp42ik
COPY . .
RUN npm ci --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts

FROM ${BASE_IMAGE}
COPY --from=build /opt/dp42ik/package.json /opt/dp42ik/package.json
COPY --from=build /opt/dp42ik/node_modules /opt/dp42ik/node_modules
COPY --from=build /opt/dp42ik/dist /opt/dp42ik/dist

# Inside a container, loopback would be reachable by nobody. The portal takes `listen` from its config.
ENV DP42IK_LISTEN=0.0.0.0:8192
WORKDIR /etc/dp42ik
USER 1000:1000
EXPOSE 8080 8192

# Finds the settings as the program does: DP42IK_* variables, or portal.toml or sidecar.env in /etc/dp42ik.
HEALTHCHECK --interval=15s --timeout=10s --start-period=15s CMD ["node", "/opt/dp42ik/dist/cli/main.js", "health"]
ENTRYPOINT ["node", "/opt/dp42ik/dist/cli/main.js"]
CMD ["--help"]
