import type { Context } from 'hono'
import { readIp } from '../../certificate/address.ts'

/**
 * Reads the client's address from a header that a proxy sets or appends to. Only the last entry counts, since a client
 * can write the others. Gives nothing for what is no address, so that the socket's counts.
 */
export function clientIn(header: string): (c: Context) => string | undefined {
  return (c) => {
    const last = c.req.header(header)?.split(',').at(-1)?.trim() ?? ''
    // RFC 7239 has it as `for="[2001:db8::1]:4711"`, among other parameters.
    const node = /(?:^|;)\s?for="?([^";]*)/i.exec(last)?.[1] ?? last
    return readIp(node) ?? readIp(node.replace(/:\d+$/, ''))
  }
}
