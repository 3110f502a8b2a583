import type { XttpsError } from '../../../crypto-core/error.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { type Signer, sign } from '../../../crypto-core/signature.ts'
import { loadSigner } from '../../../xssl/files/signer.ts'
import { asError } from '../../../xssl/runtime/errors.ts'

export interface HardwareKey {
  readonly signer: Signer
  /** Why it does not sign. The hardware is tried only while its last signature has failed, so probes cost it nothing. */
  fault(): Promise<XttpsError | undefined>
}

/** It signs once, so that a wrong PIN or key stops the start and not each handshake. */
export async function openHardwareKey(path: string): Promise<HardwareKey> {
  const loaded = await loadSigner(path)
  let hasFailed = false
  const signer: Signer = {
    publicKey: loaded.publicKey,
    async sign(message) {
      try {
        const signature = await loaded.sign(message)
        hasFailed = false
        return signature
      } catch (error) {
        hasFailed = true
        throw error
      }
    },
  }
  const probe = (): Promise<unknown> => sign(signer, randomBytes(32), { context: 'XSSL:key:probe' })
  await probe()
  return { signer, fault: async () => (hasFailed ? probe().then(() => undefined, asError) : undefined) }
}
