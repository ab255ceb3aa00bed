import com.google.gson.Gson;
import io.lettuce.core.RedisClient;
import java.net.URI;
import java.util.List;
import java.util.Map;
import redis.clients.jedis.Jedis;

/** java Read.java LIBRARY URL: reads with the library's default settings, and prints what it got as JSON. */
public class Read {
  public static void main(String[] arguments) throws Exception {
    var read = arguments[0].equals("jedis") ? jedis(arguments[1]) : lettuce(arguments[1]);
    System.out.println(new Gson().toJson(read));
  }

  static Map<String, Object> jedis(String url) {
    try (var pooled = redis.clients.jedis.RedisClient.create(URI.create(url));
        var single = new Jedis(URI.create(url))) {
      var pipeline = single.pipelined();
      pipeline.get("{t}s");
      pipeline.hmget("{t}h", "a", "absent");
      var pipelined = pipeline.syncAndReturnAll();
      var transaction = pooled.multi();
      transaction.get("{t}s");
      transaction.hmget("{t}h", "a", "absent");
      return Map.of(
          "transaction", transaction.exec(),
          "pipeline", pipelined,
          "mget", pooled.mget("{t}s", "absent", "empty", "h"),
          "write", errorOf(() -> pooled.set("a", "b")),
          "list", pooled.lrange("l", 0, -1));
    }
  }

  static Map<String, Object> lettuce(String url) throws Exception {
    try (var client = RedisClient.create(url);
        var connection = client.connect()) {
      var text = connection.async().get("{t}s");
      var fields = connection.async().hmget("{t}h", "a", "absent");
      var commands = connection.sync();
      commands.multi();
      commands.get("{t}s");
      commands.hmget("{t}h", "a", "absent");
      var results = commands.exec();
      return Map.of(
          "transaction", List.of(results.<String>get(0), values(results.get(1))),
          "pipeline", List.of(text.get(), values(fields.get())),
          "mget", values(commands.mget("{t}s", "absent", "empty", "h")),
          "write", errorOf(() -> commands.set("a", "b")),
          "list", commands.lrange("l", 0, -1));
    }
  }

  static List<String> values(List<io.lettuce.core.KeyValue<String, String>> pairs) {
    return pairs.stream().map(pair -> pair.getValueOrElse(null)).toList();
  }

  static String errorOf(Runnable command) {
    try {
      command.run();
      return "none";
    } catch (RuntimeException error) {
      return error.getMessage();
    }
  }
}
