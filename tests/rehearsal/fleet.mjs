// Three services on two instances each, their twins, and their callers.
import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { isUp } from './health.mjs'
import { find } from './infrastructure.mjs'
import { until } from './stage.mjs'

const SERVICES = ['hono', 'express', 'python']
/** How long running requests may take once an instance is told to stop. */
const GRACE = 1000
/** A caller stops by itself after this, whatever becomes of the rehearsal. */
const LIFETIME = 15 * 60_000

const CALLERS = [
  { name: 'billing', carrier: 'http' },
  { name: 'shop', carrier: 'websocket', holdsStreams: true },
  { name: 'search', carrier: 'auto', holdsStreams: true },
  { name: 'stock', carrier: 'tcp', holdsStreams: true },
  { name: 'cron', carrier: 'proxy', calls: ['python'] },
  // These four lose their access along the way.
  { name: 'straggler', carrier: 'plain', role: 'none' },
  { name: 'visitor', carrier: 'http', role: 'none' },
  { name: 'contractor', carrier: 'auto', role: 'contractor', holdsStreams: true },
  { name: 'leaked', carrier: 'websocket', holdsStreams: true },
]

export class Fleet {
  calls = []
  #stage
  #random
  #redis
  #starts = 0
  token = randomBytes(16).toString('hex')

  constructor(stage, random) {
    this.#stage = stage
    this.#random = random
    const ports = (...names) => Object.fromEntries(names.map((name) => [name, stage.port()]))
    this.python = stage.port()
    this.fronts = SERVICES.map((service) => ({ service, ...ports('http', 'tcp', 'twin') }))
    this.instances = SERVICES.flatMap((service) =>
      [1, 2].map((number) => ({
        ...{ name: `${service}-${number}`, subject: service, flags: '--ip 127.0.0.1 --usage server', service },
        ...ports('http', 'tcp', 'twin', 'admin'),
      })),
    )
    this.callers = CALLERS.map(({ role = 'caller', calls = SERVICES, ...caller }) => ({
      ...{ ...caller, calls, subject: caller.name, flags: `--role ${role} --usage client` },
      ...(caller.carrier === 'proxy' && { proxyPort: stage.port() }),
    }))
  }

  caller = (name) => this.callers.find((each) => each.name === name)

  /** All who have a certificate. */
  get holders() {
    return [...this.instances, ...this.callers.filter(({ carrier, isRevoked }) => carrier !== 'plain' && !isRevoked)]
  }

  get balancers() {
    return this.fronts.flatMap((front) =>
      ['http', 'tcp', 'twin'].map((use) => ({
        port: front[use],
        tcp: use === 'tcp',
        upstreams: this.instances.filter(({ service }) => service === front.service).map((instance) => instance[use]),
      })),
    )
  }

  async start(redis) {
    this.#redis = redis
    writeFileSync(this.#stage.path('store-secret'), randomBytes(32).toString('base64'))
    writeFileSync(this.#stage.path('admin-token'), this.token)
    const python = [this.#stage.path('programs/service.py'), `${this.python}`, 'python.ledger']
    this.#stage.start('python', find('python3'), python)
    await Promise.all(this.instances.map((instance) => this.startInstance(instance)))
  }

  async setAccess(access) {
    writeFileSync(this.#stage.path('next-access.json'), JSON.stringify({ version: 1, ...access }))
    await this.#stage.command('xttps access test next-access.json')
    renameSync(this.#stage.path('next-access.json'), this.#stage.path('access.json'))
    this.access = access
  }

  #gateway({ name, http, tcp, admin }) {
    const line = `xttps serve --upstream http://127.0.0.1:${this.python} --port ${http} --tcp-port ${tcp} --json
      --identity own.id.json --trust own.trust.json --renew --revocation-state revocations.json --access ../access.json
      --store ${this.#redis} --store-secret-file ../store-secret --store-prefix python
      --admin-port ${admin} --admin-token-file ../admin-token --grace ${GRACE / 1000}s`
    return this.#stage.daemon(name, line, { cwd: name })
  }

  async startInstance(instance) {
    const { name, service, http, tcp, twin, admin } = instance
    const files = { access: '../access.json', secret: '../store-secret', ledger: `../${name}.ledger` }
    const settings = { service, http, tcp, twin, admin, ...files, redis: this.#redis, token: this.token, grace: GRACE }
    instance.processes = [
      service === 'python'
        ? this.#gateway(instance)
        : this.#stage.program(name, `${service}.mjs`, settings, { cwd: name }),
      this.#stage.program(`${name}-twin`, 'twin.mjs', { ...settings, ledger: '/dev/null' }),
    ]
    await until(`${name} is ready`, async () => (await isUp(admin)) && (await isUp(twin)))
  }

  async stopInstance(instance, signal) {
    await Promise.all(instance.processes.map((each) => each.stop(signal)))
  }

  async #startProxy({ name, proxyPort }, front) {
    const line = `xttps proxy http://127.0.0.1:${front.http} --port ${proxyPort} --json
      --identity own.id.json --trust own.trust.json --renew --revocation-state revocations.json`
    let isListening = false
    const onLine = (text) => (isListening ||= JSON.parse(text).event === 'listening')
    const proxy = this.#stage.daemon(`${name}-proxy`, line, { cwd: name, onLine })
    await until('the proxy listens', () => isListening)
    return proxy
  }

  /** Starts a caller, or replaces the one that runs. Before it has moved to XTTPS, its carrier is `plain`. */
  async deployCaller(caller, carrier = caller.carrier) {
    await this.stopCaller(caller)
    const fronts = this.fronts.filter(({ service }) => caller.calls.includes(service))
    const urlOf = ({ http, tcp }) =>
      carrier === 'tcp'
        ? `xttps://127.0.0.1:${tcp}`
        : `http://127.0.0.1:${carrier === 'proxy' ? caller.proxyPort : http}`
    const run = `${caller.name}-${++this.#starts}`
    const settings = {
      ...{
        who: caller.name,
        run,
        carrier,
        lifetime: LIFETIME,
        holdsStreams: caller.holdsStreams && carrier !== 'plain',
      },
      targets: fronts.map((front) => ({
        service: front.service,
        url: urlOf(front),
        twin: `http://127.0.0.1:${front.twin}`,
      })),
      pauses: Array.from({ length: 31 }, () => this.#random.between(0, 250)),
    }
    const proxy = carrier === 'proxy' ? [await this.#startProxy(caller, fronts[0])] : []
    let hasCalled = false
    const onLine = (text) => (hasCalled = this.calls.push(JSON.parse(text)))
    const cwd = caller.carrier === 'plain' ? '.' : caller.name
    caller.processes = [this.#stage.program(caller.name, 'caller.mjs', settings, { cwd, onLine }), ...proxy]
    await until(`${caller.name} calls`, () => hasCalled)
  }

  async stopCaller(caller) {
    for (const each of caller.processes?.splice(0) ?? []) await each.stop()
  }

  /** A line for each time that a route ran. */
  ledger() {
    return readdirSync(this.#stage.dir)
      .filter((file) => file.endsWith('.ledger'))
      .flatMap((file) => readFileSync(this.#stage.path(file), 'utf8').split('\n').slice(0, -1))
      .map((line) => JSON.parse(line))
  }
}
