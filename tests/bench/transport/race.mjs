// Clients and servers as processes of their own on loopback, beside a real revocation service.
import { fork, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createCredentials, XSSL } from './credentials.mjs'

export const dir = mkdtempSync(join(tmpdir(), 'xttps-bench-'))
export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]
const WARM_UP_TURN = 500
const exited = (child) =>
  once(child, 'exit').then(([code]) => Promise.reject(new Error(`A process ended with ${code}`)))

async function start(file, parameters, { env, execPath, base = import.meta.url }) {
  const execArgv = [...process.execArgv, '--expose-gc']
  const child = fork(new URL(file, base), parameters, { execPath, execArgv, env: { ...process.env, ...env } })
  const death = exited(child)
  const answer = async () => (await Promise.race([once(child, 'message'), death]))[0]
  const ask = (question) => child.send(question) && answer()
  return { hello: await answer(), ask, stop: () => child.disconnect() }
}

export const startServer = (kind, options = {}, setting = {}) =>
  start('server.mjs', [kind, dir, JSON.stringify(options)], setting)

/**
 * `setting` may give variables as `env`, another Node as `execPath`, another checkout's copy of this folder as `base`, and
 * as `proxy` a function that starts one before the server's port.
 */
export async function contender(name, [serverKind, callerKind, callerOptions = {}, serverOptions = {}], setting = {}) {
  const server = await startServer(serverKind, serverOptions, setting)
  const proxy = await setting.proxy?.(server.hello.port)
  const { port } = proxy ?? server.hello
  const client = await start('client.mjs', [callerKind, dir, port, JSON.stringify(callerOptions)], setting)
  const cpu = async () => Object.values((await server.ask('cpu')).cpu).reduce((user, system) => user + system)
  async function round(request) {
    const before = await cpu()
    const result = await client.ask(request)
    return { ...result, serverCpu: ((await cpu()) - before) / result.done }
  }
  return { name, server, round, rounds: [], stop: () => [client.stop(), server.stop(), proxy?.stop()] }
}

/** Contenders take turns, also to warm up: V8 throws away the compiled code of a process that rests for long. */
export async function interleave(field, { work, inFlight, warmUp = 2000 }, { rounds, time }) {
  const request = { work, inFlight, milliseconds: Number(time) }
  for (let warmed = 0; warmed < warmUp; warmed += WARM_UP_TURN) {
    for (const each of field) await each.round({ ...request, milliseconds: WARM_UP_TURN })
  }
  for (let index = 0; index < Number(rounds); index++) {
    for (const each of field) each.rounds.push(await each.round(request))
  }
  for (const each of field) each.stop()
}

export async function withAuthority(run) {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  createCredentials(dir, `http://127.0.0.1:${port}`)
  const service = spawn(process.execPath, [XSSL, 'serve', '--port', port], { cwd: dir })
  try {
    await Promise.race([once(service.stderr, 'data'), once(service.stdout, 'data')])
    await run()
  } finally {
    service.kill()
    rmSync(dir, { recursive: true, force: true })
  }
}
