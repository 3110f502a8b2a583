import type { Context } from 'hono'

/** A view of an object with some members replaced. Methods stay bound to the object, since they use its private fields. */
function overriding<T extends object>(object: T, members: object): T {
  return new Proxy(object, {
    get(_, name) {
      const value = Reflect.get(Object.hasOwn(members, name) ? members : object, name)
      return typeof value === 'function' ? value.bind(object) : value
    },
    set: (_, name, value) => Reflect.set(object, name, value),
  })
}

/** The context as an earlier middleware saw it. Hono's `c.req.param()` reads the path of whichever handler ran last. */
export function rewound(c: Context, routeIndex: number): Context {
  const { req } = c
  const current = req.routeIndex
  req.routeIndex = routeIndex
  const { routePath } = req
  const params: Record<string, string> = Object.assign(Object.create(null), req.param())
  req.routeIndex = current
  const param = (name?: string): unknown => (name ? params[name] : { ...params })
  return overriding(c, { req: overriding(req, { param, routeIndex, routePath }) })
}
