import { operate } from './operator.mjs'

export class XttpsSessions {}

export default {
  fetch: async (request, { CONFIG }) => Response.json(await operate(CONFIG, new URL(request.url).pathname.slice(1))),
}
