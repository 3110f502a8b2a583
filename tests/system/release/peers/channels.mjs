// Waits for urls.json, opens a channel to each URL in it, and answers each message in capitals.
import { readFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'xttps'
import { loadIdentity, loadTrust } from 'xttps/node'

const client = createClient({
  identity: await loadIdentity('alice.id.json'),
  trust: await loadTrust('xssl-ca/root.cert.json'),
})
console.log('ready')
let urls
while (!urls) {
  urls = await readFile('urls.json', 'utf8')
    .then(JSON.parse)
    .catch(() => sleep(20))
}

async function answer(url) {
  const channel = await client.channel(url)
  for await (const message of channel) await channel.send(message.toUpperCase())
}
await Promise.allSettled(urls.map(answer))
await client.close()
