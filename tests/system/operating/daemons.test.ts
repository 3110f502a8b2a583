// Every command that keeps running, against logs that fail and the signals of a supervisor.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, constants, mkdirSync, openSync, readSync, renameSync, rmSync, writeSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { setTimeout as pause } from 'node:timers/promises'
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { openAuthority } from 'xttps/authority'
import { encodeIdentity } from 'xttps/xssl'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { LogWriter, MAX_BACKLOG } from '../../../xssl/terminal/log-writer.ts'
import { identityOf } from '../../support/authority.ts'
import { commandPath } from '../../support/cli.ts'
import { LOOPBACK } from '../../support/serve.ts'
import { freePort } from '../../support/services.ts'
import { expectRefusal, workspace } from '../../support/workspaces.ts'
import { createWorld, logged, PATIENT, startService } from '../xttps-command/support.ts'

const world = await createWorld()
const upstream = await startService()
afterAll(async () => {
  upstream.close()
  await world.close()
})
const { home, ca } = world

const answers = (port: number) => () => fetch(`http://127.0.0.1:${port}/health`).then((response) => response.text())
const endpoint = '--identity api.id.json --trust root.json --grace 1s'
const DAEMONS = {
  'xssl serve': (port) => ({ args: `--ca ${ca.dir} --port ${port}`, works: answers(port) }),
  'xssl console': (port) => ({ args: `--ca ${ca.dir} --port ${port}`, works: answers(port) }),
  'xttps serve': (port) => ({ args: `--upstream ${upstream.url} ${endpoint} --port ${port}`, works: answers(port) }),
  'xttps proxy': (port) => ({ args: `${upstream.url} ${endpoint} --port ${port}`, works: answers(port) }),
  'xssl renew': async (port) => {
    const file = `renewed-${port}.id.json`
    await world.issue(`renewed-${port}`, { validFor: 4000 })
    async function works() {
      const before = home.read(file)
      await vi.waitUntil(() => home.read(file) !== before, PATIENT)
    }
    return { args: `${file} --watch`, works }
  },
}

function fifo() {
  const path = workspace().path('pipe')
  execFileSync('mkfifo', [path])
  const reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  return { reader, writer: openSync(path, constants.O_WRONLY | constants.O_NONBLOCK) }
}

/** Each gives a descriptor for both standard output and standard error. */
const LOGS = {
  'a full disk': () => openSync('/dev/full', 'w'),
  'a closed pipe': () => {
    const { reader, writer } = fifo()
    closeSync(reader)
    return writer
  },
  'a pipe that nobody reads': () => {
    const { reader, writer } = fifo()
    onTestFinished(() => closeSync(reader))
    expect(() => {
      for (let page = 0; page < 1024; page++) writeSync(writer, Buffer.alloc(4096))
    }).toThrow('EAGAIN')
    return writer
  },
}

describe.skipIf(process.platform !== 'linux').each(Object.keys(DAEMONS))('%s', (daemon) => {
  test.each(Object.keys(LOGS))('outlasts %s and SIGHUP, and stops at SIGTERM', async (kind) => {
    const [program, command] = daemon.split(' ')
    const { args, works } = await DAEMONS[daemon](await freePort())
    const log = LOGS[kind]()
    const words = [commandPath(program), command, ...args.split(' ')]
    const child = spawn(process.execPath, words, { cwd: home.dir, stdio: ['ignore', log, log] })
    closeSync(log)
    onTestFinished(() => void child.kill('SIGKILL'))
    const exited = once(child, 'exit')
    await vi.waitFor(works, PATIENT)
    child.kill('SIGHUP')
    await pause(100)
    await works()
    child.kill('SIGTERM')
    const [code, signal] = await exited
    // A write that is under way when time is up leaves only the signal.
    expect([0, 'SIGTERM']).toContain(kind === 'a pipe that nobody reads' ? (code ?? signal) : code)
  })
})

test.skipIf(process.platform !== 'linux')('a log keeps a bounded backlog, and counts what it lost', async () => {
  const { reader, writer } = fifo()
  onTestFinished(() => [reader, writer].forEach(closeSync))
  const listener = { onLoss: vi.fn(), onRecovery: vi.fn() }
  const log = new LogWriter(writer, listener)
  const lines = Array.from({ length: 3000 }, (_, index) => `${String(index).padEnd(1023)}\n`)
  for (const line of lines) log.write(line)
  const kept = MAX_BACKLOG / 1024
  let received = ''
  const buffer = Buffer.alloc(65_536)
  await vi.waitFor(
    () => {
      received += buffer.toString('utf8', 0, readSync(reader, buffer))
      expect(received.length).toBe(MAX_BACKLOG)
    },
    { ...PATIENT, interval: 5 },
  )
  expect(received).toBe(lines.slice(0, kept).join(''))
  await vi.waitFor(() => expect(listener.onRecovery.mock.calls).toEqual([[3000 - kept]]))
  expect(listener.onLoss.mock.calls).toEqual([['nothing reads it']])
})

test.skipIf(process.platform !== 'linux')('a log that fails is reported on standard error', async () => {
  const args = `serve --upstream ${upstream.url} ${endpoint} --port 0`
  const running = home.spawn('sh', ['-c', `exec "$0" "$1" ${args} >/dev/full`, process.execPath, commandPath('xttps')])
  await running.waitFor(/Standard output cannot be written \(ENOSPC\)/)
  expect((await running.stop()).code).toBe(0)
})

test('SIGTERM ends a service whose database stays locked and whose caller never finishes', async () => {
  const space = workspace()
  await space.ok('init --name Acme')
  const service = await space.serve('--port 0')
  const [, port] = await service.waitFor(/on http:\/\/127.0.0.1:(\d+)/)
  const holder = await openAuthority(space.path('xssl-ca'))
  let unlock: () => void
  const locked = coreOf(holder).database.upkeep(
    () =>
      new Promise((resolve) => {
        unlock = resolve
      }),
  )
  onTestFinished(async () => {
    unlock()
    await locked
    await holder.close()
  })
  const socket = connect(Number(port), '127.0.0.1').on('error', () => undefined)
  socket.write('GET /health HTTP/1.1\r\nHost: localhost\r\n\r\nGET /')
  await pause(300)
  expect((await service.stop()).signal).toBe(null)
})

test('a daemon that is still starting outlasts SIGHUP, and ends at SIGTERM', async () => {
  // A database that takes the connection and never answers.
  const silent = createServer((socket) => socket.on('error', () => undefined).resume()).listen(0, '127.0.0.1')
  onTestFinished(() => void silent.close())
  await once(silent, 'listening')
  const service = home.start('xssl', `serve --ca ${ca.dir} --database postgres://127.0.0.1:${silent.address().port}/x`)
  await once(silent, 'connection')
  service.child.kill('SIGHUP')
  await pause(100)
  expect((await service.stop()).signal).toBe('SIGTERM')
})

test('renew --watch fails once it cannot save', async () => {
  mkdirSync(home.path('keys'))
  await world.issue('stuck', { validFor: 6000 }, 'keys/stuck.id.json')
  const watcher = home.start('xssl', 'renew keys/stuck.id.json --watch')
  await watcher.waitFor(/Watching/)
  // Unlike a mode, this stops root too.
  renameSync(home.path('keys'), home.path('moved'))
  expectRefusal(await watcher.done, /error: A renewal cannot be saved, so the file will expire.*stuck\.id\.json/)
  rmSync(home.path('moved'), { recursive: true })
})

test('renew --watch fails at once where nothing can be written beside the file', async () => {
  // The name leaves no room for that of its lock.
  const file = `${'n'.repeat(246)}.id.json`
  await world.issue('early', {}, file)
  expectRefusal(await home.xssl(['renew', file, '--watch']), 'A renewal cannot be saved')
})

test.each(['serve', 'proxy'])('an idle xttps %s logs its end ahead, and when it comes', async (command) => {
  await world.issue(`brief-${command}`, { ...LOOPBACK, validFor: 6000 })
  const args = [command, '--upstream', upstream.url, '--identity', `brief-${command}.id.json`]
  const running = await world.listen(args)
  await logged(running, { event: 'warning', code: 'CERT_EXPIRING' })
  await logged(running, { event: 'warning', code: 'CERT_EXPIRED' })
  await running.stop()
})

test('a server with no options logs its revocation, and its watching holds no process', async () => {
  const space = workspace()
  space.write('api.id.json', await encodeIdentity(identityOf(await ca.authority.issue({ subject: 'doomed' }))))
  const [hono, node] = ['hono', 'node'].map((name) => new URL(`../../../dist/xttps/${name}/index.js`, import.meta.url))
  const program = `import { xttps } from '${hono}'
    import { loadIdentity, loadTrust } from '${node}'
    const trust = await loadTrust(${JSON.stringify(home.path('root.json'))})
    xttps({ app: { fetch() {} }, identity: await loadIdentity('api.id.json'), trust })
    process.stdin.resume()
    setTimeout(console.log, 2000, 'idle')`
  const server = space.spawn(process.execPath, ['--input-type=module', '-e', program])
  await server.waitFor(/idle/)
  await ca.revoke('doomed', 'key-compromise')
  await server.waitFor(/XTTPS: .*"doomed".*key-compromise.*CERT_REVOKED/)
  server.child.stdin.end()
  expect((await server.done).code).toBe(0)
})
