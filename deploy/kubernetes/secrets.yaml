# The shape of the two Secrets. Each REPLACE is invalid on purpose, so that nothing starts with a published key.
# docs/deploy.md makes them from the files that "dp42ik init" and "dp42ik service add --preset paospace" write.
apiVersion: v1
kind: Secret
metadata:
  name: dp42ik-portal
stringData:
  portal.toml: |
    version = 1
    listen = ":8080"
    origin = "https://sso.example.org"
    cookie_secret = "REPLACE"

    [oidc]
    issuer = "https://login.microsoftonline.com/TENANT-ID/v2.0"
    client_id = "REPLACE"
    client_secret = "REPLACE"
    allowed_email_domains = ["stu.example.org"]

    [[service]]
    service_id = "cca"
    origin = "https://cca.example.org"
    ticket_key = "REPLACE"
    sidecar = true
    share = ["email", "name"]
---
apiVersion: v1
kind: Secret
metadata:
  name: dp42ik-cca
stringData:
  DP42IK_SERVICE_ID: cca
  DP42IK_ORIGIN: https://cca.example.org
  DP42IK_PORTAL_URL: https://sso.example.org
  DP42IK_KEY: REPLACE
  DP42IK_REQUIRE_STATE: "true"
  DP42IK_OPENID_CLIENT_ID: cca
  DP42IK_OPENID_REDIRECT_PATHS: /auth
  DP42IK_HOME: /student/
  DP42IK_LOGOUT_PATHS: /student/logout,/admin/logout
  # With redis.yaml. Without it, a sign-out is known only to the replica that took it.
  DP42IK_REDIS_URL: redis://sso-redis:6379
