// What the command needs of XTTPS. That lies above XSSL, so the entry point hands it down.
import type { Server } from 'node:http'
import type { XttpsError } from '../../../crypto-core/error.ts'
import type { ServiceClient } from '../../authority/operators/client.ts'
import type { AnswerOperation } from '../../authority/service/operations.ts'
import type { Identity } from '../../certificate/identity.ts'
import type { Trust } from '../../trust/trust.ts'

export interface EndpointSettings {
  identity(): Promise<Identity>
  trust(): Promise<Trust>
  /** Reaches the service's own routes, for revocation evidence. */
  fetch: typeof fetch
  answer: AnswerOperation
  /** Hears of each handshake or record that is refused. */
  onRefusal(error: XttpsError): void
  onWarning(warning: XttpsError): void
}

export interface OperatorEndpoint {
  fetch(request: Request, env: unknown): Promise<Response>
  /** Takes the tunnel's WebSockets from the server that serves `fetch`. */
  attach(server: Server): void
  close(timeout: number): Promise<void>
}

export interface Transport {
  connect(
    url: string,
    options: { identity: Identity; trust: Trust; onWarning(warning: XttpsError): void },
  ): Promise<ServiceClient>
  accept(settings: EndpointSettings): Promise<OperatorEndpoint>
}
