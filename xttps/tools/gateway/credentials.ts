// Where a gateway's identity and trust come from, and how they stay current.
import type { XttpsError } from '../../../crypto-core/error.ts'
import type { Signer } from '../../../crypto-core/signature.ts'
import { leafOf } from '../../../xssl/certificate/chain.ts'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import { family } from '../../../xssl/dashboard/prometheus.ts'
import { oidcIdentity } from '../../../xssl/enrolment/oidc/identity.ts'
import { readOidcToken } from '../../../xssl/enrolment/oidc/messages.ts'
import { followingTrustFile } from '../../../xssl/files/following.ts'
import { parseSecretFile } from '../../../xssl/files/read.ts'
import { renewingIdentityFile } from '../../../xssl/files/renewing.ts'
import { watchIdentity } from '../../../xssl/files/watch.ts'
import { isFileContent } from '../../../xssl/json/pasted.ts'
import { deferred } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { every } from '../../../xssl/runtime/timers.ts'
import type { AdminRooms } from '../../../xssl/terminal/admin-port.ts'
import { refuseFlags } from '../../../xssl/terminal/flags.ts'
import { warn } from '../../../xssl/terminal/output.ts'
import { withPassword } from '../../../xssl/terminal/password.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import type { Trust } from '../../../xssl/trust/trust.ts'
import { type Endpoint, openEndpoint } from '../endpoint.ts'
import { trustOf } from './ending.ts'
import { errorFields, type Log } from './events.ts'
import type { CredentialFlags } from './flags.ts'
import { type HardwareKey, openHardwareKey } from './hardware-key.ts'

/** `oidcIdentity` paces its own tries, and is only asked this often whether one is due. */
const SIGN_ON_POLL = 250

export class Credentials {
  readonly #flags: CredentialFlags
  readonly #log: Log
  readonly #signedOn = deferred<Identity>()
  readonly #stops: (() => void)[] = []
  #hardware: HardwareKey | undefined
  #failures = 0

  constructor(flags: CredentialFlags, log: Log) {
    this.#flags = flags
    this.#log = log
  }

  /** The first identity from sign-on. Without `--oidc-token-file` it never comes. */
  get signedOn(): Promise<Identity> {
    return this.#signedOn.promise
  }

  /** An authority that is down does not stop it, so that a gateway which starts in an outage is alive, and merely not ready. */
  async open(): Promise<Endpoint> {
    const flags = this.#flags
    const { oidcTokenFile, renew, signer } = flags
    if (oidcTokenFile === undefined) {
      refuseFlags(flags, ['provider'], 'is for --oidc-token-file')
      if (!renew) refuseFlags(flags, ['caUrl'], 'is for --renew or --oidc-token-file')
      if (!renew && signer === undefined) return openEndpoint(flags, this.#onError)
    }
    if (renew && flags.trust && isFileContent(flags.trust)) warn('The roots in XTTPS_TRUST will not follow a rotation.')
    const openTrust = renew ? this.#follow : undefined
    const endpoint = await openEndpoint({ ...flags, identity: undefined }, this.#onError, openTrust)
    this.#hardware = signer === undefined ? undefined : await openHardwareKey(signer)
    const key = this.#hardware?.signer
    const identity = await (oidcTokenFile === undefined
      ? this.#fromFile(key)
      : this.#signOn(oidcTokenFile, endpoint, key))
    return { ...endpoint, identity }
  }

  /** Why the gateway is not ready, whatever its endpoint says. */
  readonly fault = async (): Promise<XttpsError | undefined> => this.#hardware?.fault()

  /** Adds the metrics that an endpoint cannot know: whether its hardware signs, and whether its renewals fail. */
  extend(rooms: AdminRooms): AdminRooms {
    const hardware = this.#hardware
    const own = async (): Promise<string[]> => [
      family('xttps_credential_errors_total', 'counter', 'Failures to renew, sign on or read a file.', this.#failures),
      hardware ? family('xttps_signer_up', 'gauge', 'Whether the signer signs.', Number(!(await this.fault()))) : '',
    ]
    return { ...rooms, metrics: async () => [await rooms.metrics(), ...(await own())].join('') }
  }

  close(): void {
    for (const stop of this.#stops) stop()
  }

  readonly #onError = (error: unknown): void => {
    this.#failures++
    this.#log('error', errorFields(asError(error)))
  }

  readonly #onWarning = (message: string): void => this.#log('warning', { code: 'CERT_UNTRUSTED', message })

  readonly #announce = (identity: Identity): void => {
    const { subject, serial, valid_to: until } = leafOf(identity)
    this.#log('certificate', { subject, serial, until })
  }

  readonly #follow = async (file: string): Promise<Endpoint['trust']> => {
    const onChange = ({ roots }: Trust): void => this.#log('trust', { roots: roots.map((root) => root.identity_hash) })
    const trust = await followingTrustFile(file, { url: this.#flags.caUrl, onChange, onError: this.#onError })
    this.#stops.push(trust.close)
    return trust
  }

  async #fromFile(signer: Signer | undefined): Promise<Endpoint['identity']> {
    const { identity: file, renew, caUrl: url } = this.#flags
    if (!file || isFileContent(file)) {
      throw usageError(
        `${renew ? '--renew' : '--signer'} needs the path of a file in --identity, or --oidc-token-file.`,
      )
    }
    return withPassword(this.#flags, file, async (password) => {
      const options = { password, signer, onError: this.#onError }
      if (!renew) return watchIdentity(file, options)
      const identity = await renewingIdentityFile(file, {
        ...options,
        url,
        onRenew: this.#announce,
        onWarning: this.#onWarning,
      })
      this.#stops.push(identity.close)
      return identity
    })
  }

  async #signOn(file: string, { trust }: Endpoint, key: Signer | undefined): Promise<Endpoint['identity']> {
    const { caUrl, provider } = this.#flags
    const url = caUrl ?? (await trustOf(trust)).roots[0]?.extensions.revocation?.url
    if (url === undefined)
      throw usageError("The trust file names no service to sign on at. Give the service's --ca-url.")
    // It is read for each sign-on, since a kubelet replaces it. A path that is wrong from the start stops the start.
    const token = (): string => parseSecretFile(file, 'token', readOidcToken)
    token()
    let reported: unknown
    const report = (error: unknown): void => {
      if (error !== reported) this.#onError(error)
      reported = error
    }
    const identity = oidcIdentity({
      token,
      url,
      trust,
      provider,
      key,
      onEnroll: this.#announce,
      onError: report,
      onWarning: this.#onWarning,
    })
    // Until it has a certificate, the provider tries only when asked. No refusal is final: a fresh token may come.
    const ask = (): void => void identity().then(this.#signedOn.resolve, report)
    const stopAsking = every(SIGN_ON_POLL, ask)
    void this.signedOn.then(stopAsking)
    this.#stops.push(stopAsking, identity.close)
    ask()
    return identity
  }
}
