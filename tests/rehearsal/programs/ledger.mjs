// What every Node service of the fleet does for a call, with or without XTTPS. service.py does the same.
import { appendFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

export const settings = JSON.parse(process.argv[2])
export const TICK = 200

/** Writes the call down before anything else, so that a process that is killed has still told of it. */
export async function work(header, peer) {
  appendFileSync(settings.ledger, `${JSON.stringify({ id: header('x-call'), serial: peer?.serial })}\n`)
  await sleep(Number(header('x-pause')))
}

export async function nodeListener(request, response, peer) {
  await work((name) => request.headers[name], peer)
  if (request.url !== '/stream') return void request.resume().on('end', () => response.end('done'))
  const ticks = setInterval(() => response.write('.'), TICK)
  response.on('close', () => clearInterval(ticks))
  if (response.destroyed) clearInterval(ticks)
}
