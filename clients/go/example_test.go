package multiget_test

import (
	"context"
	"fmt"
	"log"
	"sync"

	"example.com/multiget"
)

// fetch stands for the store's own client.
func fetch(ctx context.Context, server string, keys []string) (map[string][]byte, error) {
	return map[string][]byte{keys[0]: []byte("a value from " + server)}, ctx.Err()
}

func ExampleReader() {
	client, err := multiget.New(multiget.Config{URL: "http://127.0.0.1:8000", Topology: "main"})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	reader := multiget.Reader[[]byte]{
		Client: client,
		Read: func(ctx context.Context, opset *multiget.Opset) (map[string][]byte, error) {
			return fetch(ctx, opset.Server, opset.Keys)
		},
	}
	values, err := reader.Get(context.Background(), []string{"user:1", "user:2"})
	fmt.Println(values, err)
}

func ExampleClient_Plan() {
	client, err := multiget.New(multiget.Config{URL: "http://127.0.0.1:8000", Topology: "main"})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	plan, err := client.Plan(context.Background(), []string{"user:1", "user:2"}, nil)
	if err != nil {
		log.Fatal(err)
	}
	var reads sync.WaitGroup
	for _, opset := range plan.Opsets {
		reads.Add(1)
		go func() {
			defer reads.Done()
			_, err := fetch(context.Background(), opset.Server, opset.Keys)
			client.Report(opset, nil, err)
		}()
	}
	reads.Wait()
}
