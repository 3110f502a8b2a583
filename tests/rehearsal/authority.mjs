// The authority as docs/guides/authority.md sets it up: an offline root, and two nodes on PostgreSQL.
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { isUp } from './health.mjs'
import { until } from './stage.mjs'

export class Authority {
  /** What the nodes print, which the manual says to send to another machine. */
  shipped = []
  /** Events that the audit trail must hold. */
  story = []
  #stage
  #postgres
  #databases = 0
  #intermediate

  constructor(stage) {
    this.#stage = stage
    this.nodes = ['ca-1', 'ca-2'].map((name) => ({ name, port: stage.port() }))
    this.balancer = { port: stage.port(), upstreams: this.nodes.map(({ port }) => port) }
    this.url = `http://127.0.0.1:${this.balancer.port}`
  }

  /** A command on the first node's machine. */
  online = (line) => this.#stage.command(`xssl ${line} --ca ca-1`)
  offline = (line) => this.#stage.command(`xssl ${line} --ca root-ca`)

  async create(postgres) {
    this.#postgres = postgres
    await this.offline(`init --name Acme --url ${this.url}`)
    await this.#issueIntermediate('ca-1')
    await this.carryExport()
    await this.moveToPostgres()
    for (const { name } of this.nodes) await this.online(`issue ca --ip 127.0.0.1 --usage server --out ${name}-service`)
  }

  async #issueIntermediate(dir) {
    const issued = await this.offline(`issue 'Acme Issuing' --usage issuer --max-depth 0 --dir ${dir} --json`)
    this.#intermediate = JSON.parse(issued).serial
  }

  async carryExport() {
    await this.offline('crl export --full --valid-for 180d --out root.full.json --force')
    await this.online('crl merge root.full.json')
  }

  async moveToPostgres() {
    const name = `xssl_${++this.#databases}`
    await this.#postgres.query(`CREATE DATABASE ${name}`)
    await this.online(`migrate --database ${this.#postgres.urlOf(name)}`)
    const filter = (path) => !path.includes('authority.db')
    cpSync(this.#stage.path('ca-1'), this.#stage.path('ca-2'), { recursive: true, filter })
  }

  async loseDatabase() {
    await this.#postgres.query(`DROP DATABASE xssl_${this.#databases} WITH (FORCE)`)
  }

  copyKeysToSecondNode() {
    for (const part of ['keys', 'root.cert.json']) {
      cpSync(this.#stage.path('ca-1', part), this.#stage.path('ca-2', part), { recursive: true })
    }
  }

  /** Gives the serial of the one that it replaces. */
  async replaceIntermediate() {
    const serial = this.#intermediate
    await this.#issueIntermediate('next-ca')
    await this.online('adopt next-ca')
    rmSync(this.#stage.path('next-ca'), { recursive: true })
    this.story.push({ action: 'adopt', target: 'Acme Issuing', by: 'local' })
    return serial
  }

  /** Leaves own.id.json and own.trust.json in the holder's directory. */
  async enrol({ name, subject, flags }, life) {
    mkdirSync(this.#stage.path(name), { recursive: true })
    writeFileSync(
      this.#stage.path(name, 'token.txt'),
      await this.online(`token ${subject} ${flags} --valid-for ${life}`),
    )
    await this.#stage.command('xssl enroll --token-file token.txt --out own --force', name)
    this.story.push(
      { action: 'token', target: subject, by: 'local' },
      { action: 'enroll', target: subject, by: 'token' },
    )
  }

  async start() {
    for (const node of this.nodes) {
      const line = `xssl serve --json --ca ${node.name} --port ${node.port} --identity ${node.name}-service.id.json`
      node.process = this.#stage.daemon(node.name, line, { onLine: (text) => this.shipped.push(JSON.parse(text)) })
    }
    for (const { name, port } of this.nodes) await until(`${name} is healthy`, () => isUp(port))
  }

  async stop() {
    await Promise.all(this.nodes.map((node) => node.process.stop()))
  }

  async trail() {
    const stored = JSON.parse(await this.online('audit --all --json'))
    return [
      ...this.shipped.filter((line) => line.action),
      ...stored,
      ...JSON.parse(await this.offline('audit --all --json')),
    ]
  }
}
