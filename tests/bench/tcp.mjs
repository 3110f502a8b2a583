import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream'
import tls from 'node:tls'
import { fileURLToPath } from 'node:url'
import { freePort, median, onStage } from './load/stage.mjs'
import { tlsCredentials } from './transport/credentials.mjs'

const XTTPS = fileURLToPath(new URL('../../dist/bin/xttps.js', import.meta.url))
const PIECE = Buffer.alloc(1 << 20, 7)
const MIB = 128
const ROUNDS = 7
const host = '127.0.0.1'

async function send(socket) {
  for (let count = 0; count < MIB; count++) if (!socket.write(PIECE)) await once(socket, 'drain')
  socket.end()
}

/** One hop of the rival, in a process of its own. */
function relay(side, dir, port, onward) {
  const own = { ...tlsCredentials(dir, side), allowHalfOpen: true }
  const next = { host, port: Number(onward), ...own }
  const join = (near) => pipeline(near, side === 'client' ? tls.connect(next) : connect(next), near, () => {})
  const server = side === 'client' ? createServer(own, join) : tls.createServer({ ...own, requestCert: true }, join)
  server.listen(Number(port), host, () => console.log('listening'))
}

async function measure(service, port, direction) {
  const began = performance.now()
  const near = connect({ host, port })
  const [far] = await once(service, 'connection')
  const [from, to] = direction === 'down' ? [far, near] : [near, far]
  await Promise.all([send(from.resume()), once(to.resume(), 'end')])
  if (to.bytesRead !== MIB * PIECE.length) throw new Error('Bytes were lost.')
  return MIB / ((performance.now() - began) / 1000)
}

async function race({ dir, run }) {
  const service = createServer().listen(0, host)
  await once(service, 'listening')
  const upstream = service.address().port
  const ports = []
  while (ports.length < 9) ports.push(await freePort())
  const [tlsBack, tlsFront, wsBack, wsFront, tcpBack, tcpFront, plainFront, slowBack, slowFront] = ports
  const node = (...words) => run(process.execPath, words.map(String))
  const xttps = (name, line) =>
    node(XTTPS, ...line.split(' '), '--identity', `${name}.id.json`, '--trust', 'xssl-ca/root.cert.json', '--quiet')
  await node(fileURLToPath(import.meta.url), 'server', dir, tlsBack, upstream)
  await node(fileURLToPath(import.meta.url), 'client', dir, tlsFront, tlsBack)
  await xttps('server', `serve --upstream tcp://${host}:${upstream} --port ${wsBack} --tcp-port ${tcpBack}`)
  await xttps('client', `proxy ws://${host}:${wsBack} --tcp --port ${wsFront}`)
  await xttps('client', `proxy xttps://${host}:${tcpBack} --tcp --port ${tcpFront}`)
  process.env.XTTPS_NO_FAST_PATHS = 'masked-frames'
  await xttps('client', `proxy ws://${host}:${wsBack} --tcp --port ${plainFront}`)
  process.env.XTTPS_NO_FAST_PATHS = 'unmasked-frames'
  await xttps('server', `serve --upstream tcp://${host}:${upstream} --port ${slowBack}`)
  await xttps('client', `proxy ws://${host}:${slowBack} --tcp --port ${slowFront}`)

  const field = {
    'mutual TLS': tlsFront,
    'xttps://': tcpFront,
    'ws://': wsFront,
    'ws:// without masked-frames': plainFront,
    'ws:// without unmasked-frames': slowFront,
  }
  for (const direction of ['down', 'up']) {
    const speeds = Object.values(field).map(() => [])
    // The first round warms up.
    for (let round = 0; round <= ROUNDS; round++) {
      for (const [index, port] of Object.values(field).entries())
        speeds[index].push(await measure(service, port, direction))
    }
    const medians = speeds.map((each) => median(each.slice(1)))
    for (const [index, name] of Object.keys(field).entries()) {
      const ratio = (medians[index] / medians[0]).toFixed(2)
      console.log(`${direction.padEnd(5)} ${name.padEnd(30)} ${medians[index].toFixed(0).padStart(5)} MiB/s  ${ratio}x`)
    }
  }
  service.close()
}

if (process.argv[2]) relay(...process.argv.slice(2))
else await onStage(race)
