// A directory with the packed package, and the processes that run in it. Nothing outlives `close`.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, chmodSync, cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import manifest from '../../package.json' with { type: 'json' }

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const BESIDE = [...Object.keys(manifest.dependencies), 'hono', 'express', 'pg', '@redis/client']
/** Below the ports that the system gives to outgoing connections, which could take that of a stopped instance. */
const PORTS = { first: 10_000, block: 100, blocks: 200 }
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(NODE_|XSSL_|XTTPS_)|_proxy$/i.test(name)),
)

export async function until(what, condition, patience = 30_000) {
  for (const deadline = Date.now() + patience; Date.now() < deadline; await sleep(100)) {
    if (
      await Promise.resolve()
        .then(condition)
        .catch(() => false)
    )
      return
  }
  throw new Error(`Waited ${patience / 1000} s in vain until ${what}.`)
}

/** Holds the first port of a block, so that rehearsals that run side by side take different blocks. */
async function reservePorts() {
  for (let block = 0; block < PORTS.blocks; block++) {
    const first = PORTS.first + block * PORTS.block
    const holder = createServer().listen(first, '127.0.0.1').unref()
    if (await once(holder, 'listening').catch(() => false)) return first + 1
  }
  throw new Error('No block of ports is free.')
}

export class Stage {
  dir = mkdtempSync(join(tmpdir(), 'xttps-rehearsal-'))
  /** Processes that ended although nobody stopped them. */
  casualties = []
  #running = new Set()
  #nextPort

  path = (...parts) => join(this.dir, ...parts)
  port = () => this.#nextPort++
  bin = (name) => this.path('node_modules/xttps/dist/bin', `${name}.js`)

  /** Its dependencies come from this checkout, so nothing is downloaded. */
  async install() {
    this.#nextPort = await reservePorts()
    // PostgreSQL may run as another user.
    chmodSync(this.dir, 0o755)
    mkdirSync(this.path('logs'))
    mkdirSync(this.path('node_modules/xttps'), { recursive: true })
    const pack = ['pack', '--silent', '--ignore-scripts', '--pack-destination', this.dir]
    const tarball = (await this.run('npm', pack, { cwd: ROOT })).trim()
    await this.run('tar', ['-xf', tarball, '--strip-components', '1', '-C', 'node_modules/xttps'])
    for (const name of BESIDE) {
      mkdirSync(dirname(this.path('node_modules', name)), { recursive: true })
      symlinkSync(join(ROOT, 'node_modules', name), this.path('node_modules', name))
    }
    cpSync(new URL('programs', import.meta.url), this.path('programs'), { recursive: true })
  }

  async run(program, args, options = {}) {
    const { stdout, stderr } = await promisify(execFile)(program, args, {
      cwd: this.dir,
      env,
      timeout: 60_000,
      maxBuffer: 2 ** 26,
      ...options,
    })
    this.#log('commands', [program, ...args].join(' ').replaceAll(this.dir, '.'), stderr)
    return stdout
  }

  /** Runs `xssl` or `xttps`. Single quotes keep words together. */
  command(line, cwd = '.') {
    const [name, ...args] = wordsOf(line)
    return this.run(process.execPath, [this.bin(name), ...args], { cwd: this.path(cwd) })
  }

  /** The same for a command that keeps running. */
  daemon(name, line, options) {
    const [command, ...args] = wordsOf(line)
    return this.start(name, process.execPath, [this.bin(command), ...args], options)
  }

  program(name, file, settings, options) {
    return this.start(name, process.execPath, [this.path('programs', file), JSON.stringify(settings)], options)
  }

  start(name, program, args, { cwd = '.', onLine, ...options } = {}) {
    const child = spawn(program, args, { cwd: this.path(cwd), env, stdio: ['ignore', 'pipe', 'pipe'], ...options })
    createInterface(child.stdout).on('line', onLine ?? ((line) => this.#log(name, line)))
    createInterface(child.stderr).on('line', (line) => this.#log(name, line))
    let isExpected = false
    const ended = once(child, 'close')
      .catch((error) => [error.message])
      .then(([status]) => {
        this.#running.delete(stop)
        if (!isExpected) this.casualties.push(`${name} ended by itself, with ${status}.`)
      })
    const stop = async (signal = 'SIGTERM') => {
      isExpected = true
      this.#log(name, signal)
      child.kill(signal)
      const timer = setTimeout(() => {
        this.casualties.push(`${name} did not end after ${signal}.`)
        child.kill('SIGKILL')
      }, 20_000)
      await ended.finally(() => clearTimeout(timer))
    }
    stop.forGood = options.killSignal ?? 'SIGKILL'
    this.#running.add(stop)
    return { stop }
  }

  #log(name, ...lines) {
    appendFileSync(this.path('logs', `${name}.log`), `${new Date().toISOString()} ${lines.join('\n').trimEnd()}\n`)
  }

  async close({ keep }) {
    await Promise.all([...this.#running].map((stop) => stop(stop.forGood)))
    if (!keep) rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 })
  }
}

const wordsOf = (line) => line.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ''))
