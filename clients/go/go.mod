module example.com/multiget

go 1.23
