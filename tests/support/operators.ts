// Remote operations without the channel, so that only the authority's own checks stand between a caller and its rights.
import { callerOf, operationsBy } from '../../xssl/authority/operators/client.ts'
import { operationsService } from '../../xssl/authority/service/operations.ts'
import { coreOf } from '../../xssl/authority/state/core.ts'
import type { Authority } from '../../xssl/authority/types.ts'
import type { ChainLike } from '../../xssl/certificate/types.ts'

export function serviceOf(authority: Authority) {
  const answer = operationsService(coreOf(authority), () => undefined)
  const post = ({ chain }: ChainLike, path: string, body: string) =>
    answer(new Request(`https://127.0.0.1${path}`, { method: 'POST', body }), chain[0])
  function as(holder: ChainLike, options = {}) {
    const client = { post: (path, body) => post(holder, path, body), close: async () => undefined }
    return operationsBy(callerOf(client, options), client)
  }
  return { post, as }
}
