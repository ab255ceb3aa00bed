// node read.js LIBRARY URL: reads with the library's default settings, and prints what it got as JSON.
const [library, url] = process.argv.slice(2);

const readers = {
  async ioredis() {
    const client = new (require("ioredis"))(url).on("error", fail);
    const batch = async (commands) =>
      (await commands.get("{t}s").hmget("{t}h", "a", "absent").exec()).map(([error, value]) => error ?? value);
    const read = {
      mget: await client.mget("{t}s", "absent", "empty", "h"),
      pipeline: await batch(client.pipeline()),
      transaction: await batch(client.multi()),
      write: await client.set("a", "b").catch((error) => error.message),
      list: await client.lrange("l", 0, -1),
    };
    await client.quit();
    return read;
  },
  async redis() {
    const client = await require("redis").createClient({ url }).on("error", fail).connect();
    const batch = () => client.multi().get("{t}s").hmGet("{t}h", ["a", "absent"]);
    const read = {
      mget: await client.mGet(["{t}s", "absent", "empty", "h"]),
      pipeline: await batch().execAsPipeline(),
      transaction: await batch().exec(),
      write: await client.set("a", "b").catch((error) => error.message),
      list: await client.lRange("l", 0, -1),
    };
    await client.quit();
    return read;
  },
};

function fail(error) {
  console.error(error);
  process.exit(1);
}

readers[library]().then((read) => console.log(JSON.stringify(read)), fail);
