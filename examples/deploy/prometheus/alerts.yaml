# Each of these comes before an outage, or with its beginning.
# Each names its runbook in the package. If you host the manual, make those annotations a runbook_url.
groups:
  - name: xttps-endpoints
    rules:
      - alert: EndpointNotReady
        expr: xttps_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "It would refuse a good client. Its log says why."
          runbook: "docs/guides/runbooks.md#endpointnotready"
      # The code is REVOCATION_UNAVAILABLE while the authority is down.
      - alert: EndpointHasProblem
        expr: xttps_problem
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "It is not ready, or soon will not be, because of {{ $labels.code }}."
          runbook: "docs/guides/runbooks.md#endpointhasproblem"
      # This fits certificates of an hour and of a year.
      - alert: RenewalOverdue
        expr: time() > xttps_certificate_warning_timestamp_seconds
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The certificate of {{ $labels.subject }} should have been renewed by now."
          runbook: "docs/guides/runbooks.md#renewaloverdue"
      - alert: IssuerExpiresSoon
        expr: xttps_issuer_expiry_timestamp_seconds - time() < 60 * 86400
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.subject }}, an issuer in its own chain, ends within 60 days."
          runbook: "docs/guides/runbooks.md#issuerexpiressoon"
      # Use a shorter time with maxStale, or with shorter lists.
      - alert: RevocationListExpiresSoon
        expr: xttps_revocation_list_expiry_timestamp_seconds - time() < 12 * 3600
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "An issuer's list ends within 12 hours. That issuer's peers are then refused."
          runbook: "docs/guides/runbooks.md#revocationlistexpiressoon"
      # Choose this rate, and the two others, by your traffic.
      - alert: RefusalsRising
        expr: sum without (code) (rate(xttps_refusals_total[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "It refuses more than once a second. The label code of xttps_refusals_total says why."
          runbook: "docs/guides/runbooks.md#refusalsrising"
      - alert: ProxyCallsFailing
        expr: sum without (code) (rate(xttps_errors_total[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Calls through xttps proxy fail, or wait too long at its limit."
          runbook: "docs/guides/runbooks.md#proxycallsfailing"
      - alert: CredentialsFailing
        expr: increase(xttps_credential_errors_total[30m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A gateway has failed to renew, to sign on, or to read or follow a file."
          runbook: "docs/guides/runbooks.md#credentialsfailing"
      - alert: HardwareKeyNotSigning
        expr: xttps_signer_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A gateway's key in hardware does not sign."
          runbook: "docs/guides/runbooks.md#hardwarekeynotsigning"

  - name: xttps-authority
    rules:
      - alert: AuthorityUnhealthy
        expr: xssl_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No issuer is usable, or a list that peers need is not served. xssl status says why."
          runbook: "docs/guides/runbooks.md#authorityunhealthy"
      - alert: AuthorityHasWarnings
        expr: xssl_warnings > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The authority needs its operator. xssl status says why."
          runbook: "docs/guides/runbooks.md#authorityhaswarnings"
      - alert: ActiveIssuerExpiresSoon
        expr: xssl_active_issuer_expiry_timestamp_seconds - time() < 120 * 86400
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The issuer of new certificates ends within 120 days."
          runbook: "docs/guides/runbooks.md#activeissuerexpiressoon"
      - alert: OfflineListExpiresSoon
        expr: xssl_merged_list_expiry_timestamp_seconds - time() < 7 * 86400
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "An offline issuer's list is missing, or ends within 7 days. Export and merge a new one."
          runbook: "docs/guides/runbooks.md#offlinelistexpiressoon"
      - alert: AuthorityRefusalsRising
        expr: sum without (code) (rate(xssl_requests_total{code!~"[23].."}[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The authority refuses or fails requests for {{ $labels.route }}."
          runbook: "docs/guides/runbooks.md#authorityrefusalsrising"

  - name: xttps-scrapes
    rules:
      # Give the names of your own jobs.
      - alert: MetricsMissing
        expr: up{job=~"xssl|xttps"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "It is down or cannot be scraped, so its other alerts are silent."
          runbook: "docs/guides/runbooks.md#metricsmissing"
