import { runDaemon, type UntilStopped } from '../../../xssl/terminal/daemon.ts'
import { listenOn } from '../../../xssl/terminal/listen.ts'
import { warn } from '../../../xssl/terminal/output.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { createClient } from '../../client/client.ts'
import type { WarningHook } from '../../transport/warnings.ts'
import { openEndpoint, readTarget } from '../endpoint.ts'
import { MAX_CONNECTIONS } from '../gateway/channel-bytes.ts'
import { watchEnding } from '../gateway/ending.ts'
import { createLog, errorFields } from '../gateway/events.ts'
import { drainer } from '../gateway/http-server.ts'
import { prefixOf } from '../gateway/paths.ts'
import { OpenSockets } from '../gateway/sockets.ts'
import { isLoopback } from './browser-guard.ts'
import type { ProxyFlags } from './flags.ts'
import { httpServer } from './http.ts'
import { tcpServer } from './tcp.ts'

/** A name or address as a Host header spells it, without a port. */
function hostOf(given: string): string {
  const url = `http://${/:.*:/.test(given) && !given.startsWith('[') ? `[${given}]` : given}`
  if (!URL.canParse(url)) throw usageError(`"${given}" is not a host name or an address.`)
  return new URL(url).hostname
}

export function runProxy(url: string, flags: ProxyFlags): Promise<void> {
  return runDaemon((untilStopped) => proxy(url, flags, untilStopped), flags.grace)
}

async function proxy(url: string, flags: ProxyFlags, untilStopped: UntilStopped): Promise<void> {
  const target = readTarget(url)
  const prefix = prefixOf(new URL(target.href))
  if (flags.tcp && prefix) throw usageError(`With --tcp the server alone chooses the service, so leave out ${prefix}.`)
  const allowedHosts = (flags.allowHost ?? []).map(hostOf)
  if (!isLoopback(hostOf(flags.host))) {
    const risk = `Whoever can reach ${flags.host} will act with this identity, over plain ${flags.tcp ? 'TCP' : 'HTTP'}.`
    if (allowedHosts.length === 0) throw usageError(`${risk} If you mean that, name the proxy with --allow-host.`)
    warn(risk)
  }

  const log = createLog(flags)
  const endpoint = await openEndpoint(flags, (error) => log('error', errorFields(error)))
  const onWarning: WarningHook = (warning) => log('warning', errorFields(warning))
  const options = { ...endpoint, group: flags.group, carrier: flags.carrier, onWarning }
  const expiryMonitor = watchEnding(endpoint, onWarning)
  const client = createClient({ ...options, decompress: false })
  const channels = createClient({ ...options, limits: { streams: MAX_CONNECTIONS } })
  const route = { client, channels, target, prefix, allowedHosts, log }
  const sockets = new OpenSockets()
  const http = flags.tcp ? undefined : httpServer(route, sockets)
  const server = http ?? tcpServer(route, sockets)
  const drain = http ? drainer(http) : async (): Promise<unknown> => server.close()
  try {
    const address = await listenOn(server, flags)
    const stopped = untilStopped()
    log('listening', { url: `${http ? 'http' : 'tcp'}://${address}`, upstream: target.origin + prefix })
    await stopped
    log('stopping')
    await Promise.all([drain(flags.grace), sockets.drain(flags.grace)])
  } finally {
    expiryMonitor?.stop()
    await Promise.all([client, channels].map((each) => each.close({ timeout: 1000 })))
  }
}
