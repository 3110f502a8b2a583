// Runs in the browser. The identity file is read here, and its key is never sent.
import { createClient, XttpsError } from 'xttps'
import { parseIdentity, parseTrust } from 'xttps/xssl'

const form = document.querySelector('form') as HTMLFormElement
const output = document.querySelector('output') as HTMLOutputElement

async function callHello(file: File, password: string): Promise<string> {
  const identity = await parseIdentity(new Uint8Array(await file.arrayBuffer()), { password: password || undefined })
  const trust = parseTrust(await (await fetch('/roots.json')).text())
  const client = createClient({ identity, trust })
  try {
    return await (await client.fetch('/hello')).text()
  } finally {
    await client.close()
  }
}

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  const fields = new FormData(form)
  output.textContent = ''
  output.textContent = await callHello(fields.get('identity') as File, fields.get('password') as string).catch(
    (error) => (error instanceof XttpsError ? `${error.code}: ${error.message}` : String(error)),
  )
})
