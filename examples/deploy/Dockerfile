# Both commands, xssl and xttps. Put the tarball that `npm pack` makes beside this file.
FROM node:24-slim
WORKDIR /opt/xttps
COPY xttps-*.tgz ./
# pg is for an authority on PostgreSQL, and @redis/client for gateways that share their sessions.
RUN npm install --ignore-scripts ./xttps-*.tgz hono@4 pg@8 @redis/client@6 && npm cache clean --force
ENV PATH=/opt/xttps/node_modules/.bin:$PATH

# The commands write nowhere else. A new Docker volume takes this folder's owner and mode.
RUN install -d -o 1000 -g 1000 -m 700 /data
WORKDIR /data
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
CMD ["xttps", "--help"]
