# For the systemd units on this machine: an admin port answers only on loopback, unless its command has --admin-host.
# The two token files are copies of /etc/xssl/admin-token and /etc/xttps/admin-token.
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: xssl
    authorization: { credentials_file: authority-token }
    static_configs: [{ targets: ["127.0.0.1:9701"] }]
  - job_name: xttps
    authorization: { credentials_file: gateway-token }
    static_configs: [{ targets: ["127.0.0.1:9787"] }]
