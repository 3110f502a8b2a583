import type { AddressInfo, Server } from 'node:net'
import { XttpsError } from '../../crypto-core/error.ts'
import { systemCode } from '../files/read.ts'
import { warn } from './output.ts'

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'another program has that port. Stop it, or choose another with --port',
  EACCES: 'permission is denied. Choose a --port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address. Check --host',
  ENOTFOUND: 'the name does not resolve. Check --host',
}

/** Binds a server, and gives the `host:port` that it got, spelled as in a URL. Errors name `--port` or `--host`, with this prefix. */
export function listenOn(
  server: Server,
  { host, port }: { host: string; port: number },
  flagPrefix: string = '--',
): Promise<string> {
  return new Promise((resolve, reject) => {
    const fail = (cause: Error): void => {
      const reason = CAUSES[systemCode(cause) ?? '']?.replace('--', flagPrefix) ?? cause.message
      reject(new XttpsError('CONNECTION_FAILED', `Cannot listen on ${host} port ${port}: ${reason}.`, { cause }))
    }
    server.once('error', fail).listen(port, host.replace(/^\[(.*)\]$/, '$1'), () => {
      // A connection that cannot be accepted, for want of descriptors say, must not end the process.
      server.off('error', fail).on('error', ({ message }) => warn(message))
      const bound = server.address() as AddressInfo
      resolve(`${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`)
    })
  })
}
