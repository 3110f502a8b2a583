// Real programs for tests: found on this machine, started on loopback, and stopped by the test that started them.
import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { vi } from 'vitest'

const POSTGRES = '/usr/lib/postgresql'

export function findProgram(name: string): string | undefined {
  const postgres = existsSync(POSTGRES) ? readdirSync(POSTGRES).map((version) => join(POSTGRES, version, 'bin')) : []
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', ...postgres.reverse()]
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path))
}

/** For `describe.skipIf(!available('nginx'))`. Where XTTPS_TEST_SERVICES=required, a missing program is a failure. */
export function available(program: string): boolean {
  if (findProgram(program)) return true
  if (process.env.XTTPS_TEST_SERVICES === 'required') throw new Error(`${program} is required, and not installed`)
  console.warn(`Skipping the tests that need ${program}, which is not installed.`)
  return false
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await new Promise((resolve) => server.close(resolve))
  return port
}

export interface Postgres {
  url: string
  /** The URL of a new, empty database. */
  createDatabase(): Promise<string>
  query(text: string): Promise<void>
  stop(): Promise<void>
}

/** Guard with `available('initdb')`. */
export async function startPostgres(): Promise<Postgres> {
  const { default: pg } = await import('pg')
  const dir = mkdtempSync(join(tmpdir(), 'xttps-postgres-'))
  // PostgreSQL refuses to run as root.
  const idOfNobody = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }))
  const user = process.getuid?.() === 0 ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : undefined
  if (user) chownSync(dir, user.uid, user.gid)
  const options = { ...user, cwd: dir }
  const setup = ['-D', dir, '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync']
  await promisify(execFile)(findProgram('initdb') ?? 'initdb', setup, options)

  const port = await freePort()
  const flags = ['-D', dir, '-h', '127.0.0.1', '-p', String(port), '-k', '']
  const server = spawn(findProgram('postgres') ?? 'postgres', flags, { ...options, stdio: 'ignore' })
  const exited = once(server, 'exit')
  const urlOf = (name: string) => `postgres://test@127.0.0.1:${port}/${name}`

  async function query(text: string) {
    const client = new pg.Client(urlOf('postgres'))
    await client.connect()
    await client.query(text).finally(() => client.end())
  }
  async function stop() {
    server.kill('SIGQUIT')
    await exited
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 })
  }
  await vi
    .waitFor(() => query('SELECT 1'), { timeout: 30_000 })
    .catch(async (error) => {
      await stop()
      throw error
    })

  let count = 0
  async function createDatabase() {
    const name = `test_${++count}`
    await query(`CREATE DATABASE ${name}`)
    return urlOf(name)
  }
  return { url: urlOf('postgres'), createDatabase, query, stop }
}
