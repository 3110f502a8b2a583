// Uses a client and never closes it. The process must end by itself, and not before its work is done.
import { createClient } from 'xttps'
import { loadTrust, watchIdentity } from 'xttps/node'

const [origin, identityFile, trustFile, carrier] = process.argv.slice(2)
const client = createClient({ identity: await watchIdentity(identityFile), trust: await loadTrust(trustFile), carrier })

console.log(await (await client.fetch(`${origin}/slow`)).text())
await client.fetch(`${origin}/unread`)
await (await client.fetch(`${origin}/endless`)).body.cancel()
await (await client.connect(origin)).ping()
if (carrier || !origin.startsWith('http')) {
  const channel = await client.channel(`${origin}/channel`)
  for await (const message of channel) console.log(message)
}
console.log('idle')
