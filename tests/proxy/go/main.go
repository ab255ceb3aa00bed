// Reads from the server at the given URL with go-redis's default settings, and prints what it got as JSON.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/redis/go-redis/v9"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx := context.Background()
	client := redis.NewClient(must(redis.ParseURL(os.Args[1])))
	defer client.Close()

	batch := func(pipeline redis.Pipeliner) []any {
		text, fields := pipeline.Get(ctx, "{t}s"), pipeline.HMGet(ctx, "{t}h", "a", "absent")
		must(pipeline.Exec(ctx))
		return []any{text.Val(), fields.Val()}
	}
	read := map[string]any{
		"mget":        must(client.MGet(ctx, "{t}s", "absent", "empty", "h").Result()),
		"pipeline":    batch(client.Pipeline()),
		"transaction": batch(client.TxPipeline()),
		"write":       fmt.Sprint(client.Set(ctx, "a", "b", 0).Err()),
		"list":        must(client.LRange(ctx, "l", 0, -1).Result()),
	}
	fmt.Println(string(must(json.Marshal(read))))
}
