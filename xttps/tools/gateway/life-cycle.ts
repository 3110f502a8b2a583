// How `serve` and `proxy` start and stop. A stop has three steps: not ready, then draining, then closing.
import { XttpsError } from '../../../crypto-core/error.ts'
import { type AdminRooms, type LocalServer, openAdminPort } from '../../../xssl/terminal/admin-port.ts'
import { runDaemon } from '../../../xssl/terminal/daemon.ts'
import { Withdrawal } from '../../../xssl/terminal/withdrawal.ts'
import type { OuterFault } from '../../admin/observer.ts'
import { Credentials } from './credentials.ts'
import type { Fields, Log } from './events.ts'
import type { GatewayFlags } from './flags.ts'

export interface Gateway {
  readonly log: Log
  readonly credentials: Credentials
  readonly withdrawal: Withdrawal
  /** `rooms` is given the gateway's own reasons to be unready, so that its page and metrics agree with `/health`. */
  openAdminPort(
    rooms: (fault: OuterFault) => AdminRooms,
    invitation: (url: string, token: string) => string,
  ): Promise<void>
  /** Logs `listening` with these fields, and resolves when it is time to drain. */
  serveUntilStopped(fields: Fields): Promise<void>
}

export function runGateway(flags: GatewayFlags, log: Log, work: (gateway: Gateway) => Promise<void>): Promise<void> {
  const withdrawal = new Withdrawal(flags)
  return runDaemon(async (untilStopped) => {
    const credentials = new Credentials(flags, log)
    const fault: OuterFault = async () =>
      withdrawal.begun ? new XttpsError('OVERLOADED', 'The gateway is shutting down.') : credentials.fault()
    let admin: LocalServer | undefined
    try {
      await work({
        log,
        credentials,
        withdrawal,
        async openAdminPort(rooms, invitation) {
          admin = await openAdminPort(flags, withdrawal, () => credentials.extend(rooms(fault)), invitation)
        },
        async serveUntilStopped(fields) {
          const stopped = untilStopped()
          log('listening', { ...fields, admin: admin?.url })
          await stopped
          log('stopping')
          await withdrawal.begin()
        },
      })
    } finally {
      // Last, so that health checks see the draining.
      admin?.close()
      credentials.close()
    }
  }, withdrawal.delay + flags.grace)
}
