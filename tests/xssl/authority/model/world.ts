// The real authority, service and verifiers, on a clock that the test owns. Requests go straight to the service's app.

import crypto from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type Authority, createAuthority, openAuthority, revocationService } from 'xttps/authority'
import { type Identity, Verifier } from 'xttps/xssl'
import { Followers } from './followers.ts'
import { type Held, Model, type ModelIssuer, type Role } from './model.ts'

export const MINUTE = 60_000
export const DAY = 24 * 60 * MINUTE
/** Outlasts every history, and every clock that runs ahead. */
export const LONG = 3000 * DAY
export const OIDC_ISSUER = 'http://127.0.0.1:2'

/** How an authority can be set up. A history has any number of these. */
export const SETUPS = ['offlineRoot', 'twoHandles', 'password', 'subjectConstraint']

export type Pick = <T>(choices: readonly T[]) => T
/** Acts on the real thing and tells the model, or does nothing where it does not apply. */
export type Step = (world: World, pick: Pick) => Promise<unknown>

const real = { now: Date.now, scrypt: crypto.scrypt }
/** At its real cost, one opening of a protected key takes as long as a whole history. */
const cheapScrypt = (password, salt, length, _cost, done) => real.scrypt(password, salt, length, { N: 2 }, done)

export class World {
  readonly model = new Model()
  readonly identities = new Map<Held, Identity>()
  readonly #scratch = mkdtempSync(join(tmpdir(), 'xttps-model-'))
  /** The true time, and how far all clocks are from it. */
  time = Date.parse('2031-03-05T12:00:00Z')
  skew = 0
  /** What happened, for the report of a fault. */
  readonly story: string[] = []
  readonly verdicts = { accept: 0, refuse: 0, either: 0 }
  /** All that the operator's handle has warned of. */
  readonly warnings: string[] = []
  url = 'http://127.0.0.1:1'
  /** Former URLs at which nothing answers any more. */
  readonly switchedOff = new Set<string>()
  password?: string
  backup?: { file: string; password?: string; issuers: ModelIssuer[]; restore(): void }
  wasRestored = false
  exported?: string
  /** The operator's handle. With `twoHandles`, the service has another. */
  ca!: Authority
  offline?: Authority
  /** Its leaves need our endorsement. It names no service. */
  partner!: Authority
  #served?: Authority
  #service!: ReturnType<typeof revocationService>
  #files = 0
  readonly fetch = (async (url, init) => {
    const request = new Request(url, init)
    if (this.switchedOff.has(new URL(request.url).origin)) throw new TypeError('fetch failed')
    return this.#service.fetch(request)
  }) as typeof fetch
  readonly running = this.newVerifier()
  readonly followers = new Followers(this)

  constructor(
    readonly setup: readonly string[],
    readonly createDatabase?: () => Promise<string>,
  ) {}

  async start() {
    Date.now = () => this.time + this.skew
    crypto.scrypt = cheapScrypt as typeof crypto.scrypt
    this.password = this.setup.includes('password') ? 'first words' : undefined
    const permit = { subjects: ['acme/*'], roles: ['reader', 'admin'] }
    const constraints = this.setup.includes('subjectConstraint') ? { permit } : undefined
    const options = { name: 'Acme', url: this.url, constraints }
    this.partner = await createAuthority(this.newPath(), { name: 'Partner' })
    if (this.setup.includes('offlineRoot')) return this.#startBelow(await createAuthority(this.newPath(), options))
    const database = await this.createDatabase?.()
    this.ca = await createAuthority(this.newPath(), { ...options, password: this.password, database })
    this.addIssuer((await this.ca.roots())[0])
    await this.restart()
  }

  async #startBelow(offline: Authority) {
    this.offline = offline
    const root = this.addIssuer((await offline.roots())[0], { offline: true })
    const dir = this.newPath()
    const { certificate } = await offline.createIntermediate({ name: 'Production', dir, password: this.password })
    this.addIssuer(certificate, { root })
    await this.openNew(dir)
    await this.carry()
  }

  newPath() {
    return join(this.#scratch, String(this.#files++))
  }

  newVerifier() {
    return new Verifier({ fetch: this.fetch, shared: false, network: 'on-use' })
  }

  async restart(dir = this.ca.dir) {
    await this.#closeHandles()
    const { password } = this
    this.ca = await openAuthority(dir, { password, onWarning: (message) => this.warnings.push(message) })
    if (this.setup.includes('twoHandles')) this.#served = await openAuthority(dir, { password, onWarning() {} })
    this.#service = revocationService(this.#served ?? this.ca, { onError() {} })
  }

  /** Opens the service's keys, as `xssl serve` does when it starts. */
  unlock() {
    return (this.#served ?? this.ca).unlock()
  }

  /** A directory that was delegated or restored starts on SQLite. */
  async openNew(dir: string) {
    await this.restart(dir)
    if (!this.createDatabase) return
    await this.ca.moveTo(await this.createDatabase())
    await this.restart()
  }

  /** All that withdraws trust, as the text of a file. */
  async exportFull(authority: Authority, options: { validFor?: number } = {}) {
    return JSON.stringify(await authority.exportList({ ...options, full: true }))
  }

  /** Takes each offline root's list, and then the full file, to the online authority. */
  async carry() {
    for (const { hash } of this.model.roots) {
      await this.ca.mergeList(JSON.stringify(await this.offline.exportList({ issuer: hash, validFor: LONG })))
    }
    await this.ca.mergeList(await this.exportFull(this.offline, { validFor: LONG }))
  }

  addIssuer({ subject, identity_hash }: { subject: string; identity_hash: string }, facts: Partial<ModelIssuer> = {}) {
    const issuer: ModelIssuer = { name: subject, hash: identity_hash, ...facts }
    this.model.issuers.push(issuer)
    this.say(`${this.nameOf(issuer)} is made${issuer.readersOnly ? ', for readers only' : ''}`)
    return issuer
  }

  /** Tells the model of a certificate or an endorsement that somebody now holds. */
  hold(identity: Identity, facts: Partial<Held> = {}) {
    const [{ subject, issuer_bind, valid_from, valid_to }] = facts.endorsement ? identity.attachments : identity.chain
    const issuer = this.model.issuers.find(({ hash }) => hash === issuer_bind.identity_hash)
    const role = identity.chain[0].extensions.roles?.[0] as Role
    const held: Held = { subject, role, issuer, from: Date.parse(valid_from), to: Date.parse(valid_to) + 999, ...facts }
    this.model.held.push(held)
    this.identities.set(held, identity)
    this.say(`${this.nameOf(held)} is held until ${valid_to}`)
    return held
  }

  async certificateOf({ hash }: ModelIssuer) {
    return (await this.ca.issuers()).find(({ identityHash }) => identityHash === hash).certificate
  }

  nameOf(what: Held | ModelIssuer): string {
    if (!('issuer' in what)) return `${what.name}#${this.model.issuers.indexOf(what)}`
    const kind = what.endorsement ? 'endorsed' : what.role
    return `${what.subject}#${this.model.held.indexOf(what)} (${kind}, of ${this.nameOf(what.issuer)})`
  }

  say(event: string) {
    this.story.push(`  ${event}`)
  }

  async #closeHandles() {
    await Promise.all([this.ca?.close(), this.#served?.close()])
  }

  async stop() {
    Date.now = real.now
    crypto.scrypt = real.scrypt
    this.running.close()
    await Promise.all([this.#closeHandles(), this.offline?.close(), this.partner?.close()])
    rmSync(this.#scratch, { recursive: true, force: true })
  }
}
