// Goproxy is a database proxy that reads many rows of a Cassandra table at once, by the multiget service's plans.
//
//	GET /rows?key=a&key=b
//
// gives a JSON object with the value of each key that has a row, in base64. See docs/go.md.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"example.com/goproxy/store"
	"example.com/multiget"
)

func main() {
	config := store.Config{Service: multiget.Config{Token: os.Getenv("MULTIGET_TOKEN")}}
	listen := flag.String("listen", "127.0.0.1:8080", "the address to serve on")
	hosts := flag.String("hosts", "127.0.0.1", "some of Cassandra's nodes, with commas between them")
	flag.StringVar(&config.Keyspace, "keyspace", "goproxy", "the table's keyspace")
	flag.StringVar(&config.Table, "table", "items", "a table of (key text PRIMARY KEY, value blob)")
	flag.StringVar(&config.Datacenter, "datacenter", "", "read only from the nodes there")
	flag.DurationVar(&config.Speculation, "speculation", 20*time.Millisecond, "when the fallback asks a second replica")
	flag.StringVar(&config.Service.URL, "service", "http://127.0.0.1:8000", "the multiget service")
	flag.DurationVar(&config.Service.Timeout, "plan-timeout", 100*time.Millisecond, "how long to wait for a plan")
	flag.DurationVar(&config.Timeout, "timeout", 5*time.Second, "how long a request may take")
	flag.Parse()
	config.Hosts = strings.Split(*hosts, ",")
	if err := serve(*listen, config); err != nil {
		log.Fatal(err)
	}
}

// serve returns after SIGTERM or Ctrl-C, once the requests under way have been answered.
func serve(address string, config store.Config) error {
	rows, err := store.Open(config)
	if err != nil {
		return err
	}
	defer rows.Close()
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /rows", func(w http.ResponseWriter, r *http.Request) { getRows(w, r, rows) })
	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second, WriteTimeout: config.Timeout + time.Minute}

	stopping, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	log.Printf("serving on http://%s/rows", listener.Addr())
	select {
	case err := <-failed:
		return err
	case <-stopping.Done():
		stop()
		return server.Shutdown(context.Background())
	}
}

func isWrongKey(key string) bool {
	return key == "" || len(key) > 65535 || !utf8.ValidString(key)
}

func getRows(w http.ResponseWriter, r *http.Request, rows *store.Store) {
	// URL.Query would drop a key that it cannot parse, and that key would look like a miss.
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if slices.ContainsFunc(query["key"], isWrongKey) {
		http.Error(w, "a key must be from 1 to 65,535 bytes of UTF-8", http.StatusBadRequest)
		return
	}
	switch found, err := rows.Get(r.Context(), query["key"]); {
	case errors.Is(err, context.DeadlineExceeded):
		http.Error(w, err.Error(), http.StatusGatewayTimeout)
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadGateway)
	default:
		w.Header().Set("Content-Type", "application/json")
		json.NewEncoder(w).Encode(found)
	}
}
