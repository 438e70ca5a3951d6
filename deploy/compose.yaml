# The portal, and a sidecar in front of paospace. docs/deploy.md has the steps. Beside this file go:
#   portal/portal.toml   from "dp42ik init"
#   cca.env              from "dp42ik service add --preset paospace": the sidecar's key and other variables
#   state/               where the sidecar keeps sign-outs and tokens: DP42IK_STATE_DIR=/state in cca.env
#   tls/                 the certificate and key that both serve HTTPS with
#   paospace/cca.scfgs   paospace's own config
x-dp42ik: &dp42ik
  image: ${IMAGE:-dp42ik}
  # Must be able to read portal/ and tls/, and own state/.
  user: ${RUN_AS:-1000:1000}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # With unless-stopped, a container that was ever sent a signal by "docker compose kill" stays down after a reboot.
  restart: always
  ulimits:
    nofile: ${OPEN_FILES:-65536}

services:
  portal:
    <<: *dp42ik
    command: [portal, --config, portal.toml]
    volumes:
      - ./portal:/etc/dp42ik:ro
      - ./tls:/tls:ro
    ports:
      - ${PORTAL_PORT:-443}:8080
    networks: [portal]

  sidecar:
    <<: *dp42ik
    command: [sidecar]
    env_file: cca.env
    volumes:
      - ./tls:/tls:ro
      - ./state:/state
    ports:
      - ${SIDECAR_PORT:-8192}:8192
    networks:
      paospace:
        # The name on its certificate, by which paospace fetches its keys.
        aliases: ["${SIDECAR_HOST:-cca.example.org}"]

  # It publishes no port, and shares its network with its sidecar alone.
  paospace:
    image: ${PAOSPACE_IMAGE:-paospace}
    # Its image's own entry point is for development, and would replace the listener and the database's URL.
    entrypoint: [/app/cca, -c, /app/cca.scfgs]
    restart: always
    depends_on: [sidecar]
    volumes:
      - ./paospace/cca.scfgs:/app/cca.scfgs:ro
    networks: [paospace]

networks:
  portal:
  paospace:
